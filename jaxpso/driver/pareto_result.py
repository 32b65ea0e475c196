"""What `pareto` returns."""

from collections.abc import Callable

import jax
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Bool, Float, Int

from jaxpso.base.arrays import namespace
from jaxpso.base.checks import is_traced, whole
from jaxpso.base.frozen import Frozen
from jaxpso.base.types import AnyArray, Point
from jaxpso.core.problem import Problem
from jaxpso.core.state import State
from jaxpso.core.status import Status
from jaxpso.driver.result import Result, count_lines, count_range, describe_statuses

_MAX_HYPERVOLUME = 31  # objectives, in moocore


class ParetoResult(Frozen):
    """What `pareto` returns. It is a pytree of fixed shapes. With `runs`, every field has a leading axis over the runs.

    Attributes:
        x: A point for each place in the method's archive. `front` gives only those on the front.
        fun: A row of objective values for each place.
        mask: Which places hold the front: points that are feasible, finite and dominated by no other.
        success: Whether the front has a point, and one that meets the target if there is one.
        violation: The least violation of the constraints that was found.

    `nfev`, `nfail`, `ncev`, `nit`, `status` and `state` are those of a `Result`.
    """

    x: Point
    fun: Float[Array, "*runs places objectives"]
    mask: Bool[Array, "*runs places"]
    nfev: Int[Array, "*runs"]
    ncev: Int[Array, "*runs"]
    nit: Int[Array, "*runs"]
    success: Bool[Array, "*runs"]
    status: Int[Array, "*runs"]
    violation: Float[Array, "*runs"]
    state: State | None
    nfail: Int[Array, "*runs"] = 0  # type: ignore[assignment]

    @classmethod
    def of(cls, state: State, problem: Problem, stopped: Status = Status.RUNNING) -> "ParetoResult":
        plain = Result.of(state, problem, stopped)
        assert plain.state is not None
        xp = namespace(plain)
        front = plain.state.swarm.front
        if xp is np:
            front = jax.device_get(front)
        values = front.values
        mask = xp.isfinite(front.values).all(-1) & (front.violations == 0)
        if problem.fun.bindings and xp is np:
            values = values[..., : problem.fun.bindings[0].reader.count or _columns_in_use(values)]
        names = "nfev", "nfail", "ncev", "nit", "status", "violation", "state"
        shared = {name: getattr(plain, name) for name in names}
        return cls(
            x=problem.decode(front.points), fun=values, mask=mask, success=plain.success & mask.any(-1), **shared
        )

    @staticmethod
    def coordinates(state: State) -> AnyArray:
        return state.swarm.front.points

    @property
    def message(self) -> str:
        """The status in words."""
        return describe_statuses(self.status)

    def front(self, run: int | None = None) -> tuple[Point, np.ndarray]:
        """Return the points and the values of a front as NumPy arrays, in rising order of the first objective.

        Args:
            run: The run whose front you want. By default, the front of all runs together.
        """
        if is_traced(self):
            raise ValueError("a front has no fixed size, so under jit or vmap use x, fun and mask")
        if run is not None and self.mask.ndim == 1:
            raise ValueError("there is one run only: call front()")
        mask = np.asarray(self.mask)
        values = np.asarray(self.fun)
        places = np.argwhere(mask)
        if run is not None:
            places = places[places[:, 0] == whole("run", run, -len(mask), len(mask) - 1) % len(mask)]
        if len(places):
            places = places[_mark_nondominated(values[tuple(places.T)])]
        rows = tuple(places[np.lexsort(values[tuple(places.T)].T[::-1])].T)
        return jax.tree.map(lambda leaf: np.asarray(leaf)[rows], self.x), values[rows]

    def hypervolume(self, reference: ArrayLike) -> np.ndarray:
        """Return, for each run, the volume between its front and the point `reference`. More is better."""
        import moocore

        if self.fun.shape[-1] > _MAX_HYPERVOLUME:
            raise ValueError(
                f"a hypervolume takes at most {_MAX_HYPERVOLUME} objectives, not {self.fun.shape[-1]}: use igd_plus"
            )
        corner = self._like_values("reference", reference, 1)
        return self._of_each(lambda values: moocore.hypervolume(values, ref=corner), 0.0)

    def igd_plus(self, true_front: ArrayLike) -> np.ndarray:
        """Return, for each run, its front's mean shortfall from the rows of `true_front` (IGD+). Less is better."""
        import moocore

        wanted = self._like_values("true_front", true_front, 2)
        return self._of_each(lambda values: moocore.igd_plus(values, ref=wanted), np.inf)

    def _like_values(self, name: str, given: ArrayLike, axes: int) -> np.ndarray:
        array = np.asarray(given, float)
        count = self.fun.shape[-1]
        if array.ndim != axes or array.shape[-1] != count or not np.isfinite(array).all():
            raise ValueError(f"{name} must be {'rows of ' * (axes - 1)}{count} finite numbers, not shape {array.shape}")
        return array

    def _of_each(self, measure: Callable[[np.ndarray], float], empty: float) -> np.ndarray:
        mask = np.asarray(self.mask)
        values = np.asarray(self.fun, float)
        found = [measure(values[run][mask[run]]) if mask[run].any() else empty for run in np.ndindex(mask.shape[:-1])]
        return np.reshape(found, mask.shape[:-1])[()]

    def __repr__(self) -> str:
        if is_traced(self) or not isinstance(self.fun, Array | np.ndarray):
            return super().__repr__()
        mask = np.asarray(self.mask)
        values = np.asarray(self.fun)
        lines = {"message": self.message, "success": str(self.success)}
        if mask.ndim > 1:
            lines["success"] = f"{np.sum(self.success)} of {np.size(self.success)} runs"
        lines["front"] = f"{count_range(mask.sum(-1))} points"
        if mask.any():
            lines |= {f"fun[{i}]": f"{own.min():.6g} to {own.max():.6g}" for i, own in enumerate(values[mask].T)}
        lines |= count_lines(self.nfev, self.nfail, self.nit)
        return "\n".join(f"{name:>9}: {text}" for name, text in lines.items())


def _columns_in_use(values: np.ndarray) -> int:
    """For a host function that this call never ran: the columns after its last objective hold zeros."""
    filled = np.any(np.isfinite(values) & (values != 0), axis=tuple(range(values.ndim - 1)))
    return int(np.flatnonzero(filled).max(initial=1)) + 1


def _mark_nondominated(values: np.ndarray) -> np.ndarray:
    """Of equal rows, the first."""
    import moocore

    if values.shape[1] <= 255:  # its limit
        return moocore.is_nondominated(values)
    earlier = np.arange(len(values))
    beaten = [np.all(values <= row, 1) & (np.any(values < row, 1) | (earlier < i)) for i, row in enumerate(values)]
    return ~np.any(beaten, axis=1)
