"""Any method, with the evaluations done elsewhere."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpso.core.host import HostCall, host
from jaxpso.core.method import Method, check_fit
from jaxpso.core.problem import Problem
from jaxpso.core.random import as_key
from jaxpso.core.state import State
from jaxpso.driver.result import Result
from jaxpso.methods import DEFAULT_METHOD, as_method


class _Unanswered(Exception):
    """The step has come to a batch whose values are not known yet."""


class _Replay(HostCall):
    """Answers from the values told so far in this step, so that only a new batch costs a call to the host."""

    told: Any  # padded
    first: Any  # the evaluation that told[0] is the value of
    length: Any

    def __call__(self, points: Array, mask: Array, keys: Array | None = None, spent: Any = 0) -> tuple[Array, Array]:
        place = spent - self.first + jnp.cumsum(mask, dtype=jnp.int32) - 1
        known = mask & (place < self.length)
        values, answered = super().__call__(points, mask & ~known)
        return jnp.where(known, jnp.take(self.told, place, mode="clip"), values), known | answered


class AskTell:
    """`ask` for points, evaluate them anywhere, and `tell` their values, until `done`. It can be pickled.

    The keywords are those of `minimize`. A step may need several batches. As a step is pure, it is simply run again
    with the answers so far, until it comes to a batch that has none.
    """

    def __init__(
        self,
        bounds: Any,
        method: str | Method = DEFAULT_METHOD,
        max_evals: Any = None,
        *,
        seed: Any = 0,
        x0: Any = None,
        target: Any = None,
        patience: Any = None,
        constraints: Any = None,
        equality_tol: float = 1e-4,
        integrality: Any = None,
    ) -> None:
        self._method, self._key = as_method(method), np.asarray(as_key(seed))
        self._x64 = bool(jax.config.jax_enable_x64)
        self._settings = {"bounds": bounds, "max_evals": max_evals, "x0": x0, "target": target, "patience": patience}
        self._settings |= {"constraints": constraints, "equality_tol": equality_tol, "integrality": integrality}
        self._state: State | None = None  # at the start of the present step
        self._latest: State | None = None  # with the answers so far taken in
        self._told = np.empty(0)  # in the present step
        self._points: Any = None
        self._asked = False
        self._connect()
        check_fit(self._method, self._problem)
        self._replay()

    def _connect(self) -> None:
        with jax.enable_x64(self._x64):
            self._problem = Problem(host(self._wanted, vectorized=True), **self._settings)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_problem"}

    def __setstate__(self, saved: dict[str, Any]) -> None:
        vars(self).update(saved)
        self._connect()

    def _wanted(self, points: Any) -> None:
        self._points = points
        raise _Unanswered

    def _problem_so_far(self) -> Problem:
        room = 4096
        while room < len(self._told):  # each size compiles once
            room *= 16
        with np.errstate(over="ignore"):
            told = np.pad(self._told, (0, room - len(self._told))).astype(self._problem.dtype)
        first, length = np.int32(0 if self._state is None else self._state.evals), np.int32(len(self._told))
        return self._problem.replace(fun=_Replay(**vars(self._problem.fun), told=told, first=first, length=length))

    def _replay(self) -> None:
        """Run steps until one needs values, or the run is done."""
        self._points = None
        while self._points is None and not (self._state is not None and self._state.done):
            for binding in self._problem.bindings:
                binding.keep_errors, binding.error = True, None
            with jax.enable_x64(self._x64):
                if self._state is None:
                    state = jax.device_get(self._method.init(self._key, self._problem_so_far()))
                else:
                    state = jax.device_get(self._method.step(self._state, self._problem_so_far()))
            for binding in self._problem.bindings:
                if binding.error is not None and not isinstance(binding.error, _Unanswered):
                    raise binding.error
            if self._points is None:
                self._state, self._latest, self._told = state, state, np.empty(0)
            elif self._state is not None:
                self._latest = self._state.replace(ledger=state.ledger)

    @property
    def done(self) -> bool:
        return self._points is None

    def ask(self) -> Any:
        """The next points, one a row, as NumPy arrays in the structure of the bounds. The same ones until `tell`."""
        if self.done:
            raise RuntimeError(f"nothing more to ask: {self.result.message}")
        self._asked = True
        return jax.tree.map(np.copy, self._points)

    def tell(self, values: Any) -> None:
        """The values of the points last asked, in order. Tell NaN for an evaluation that failed."""
        if not self._asked:
            raise RuntimeError("tell needs an ask before it")
        wanted, told = len(jax.tree.leaves(self._points)[0]), np.array(values, float)
        if told.shape != (wanted,):
            raise ValueError(f"tell needs {wanted} values, one for each point asked, but got shape {told.shape}")
        self._told = np.concatenate([self._told, told])
        self._asked = False
        self._replay()

    @property
    def result(self) -> Result:
        """The best of everything told so far."""
        if self._latest is None:
            raise RuntimeError("there is no result before the first tell")
        with jax.enable_x64(self._x64):
            return Result.of(self._latest, self._problem).replace(state=self._state)
