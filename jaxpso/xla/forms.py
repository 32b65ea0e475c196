"""Control flow in two forms: real loops for a CPU, and fixed trip counts with masks for an accelerator.

On a GPU, a loop whose trip count is not known copies its condition to the host and waits for it at every turn.
`lockstep` chooses the form. If it is None, as in a user's own `jit`, the platform that the program is lowered for does.
"""

from collections.abc import Callable
from typing import TypeVar

import jax
from jax import Array, lax
from jax.custom_batching import custom_vmap
from jax.extend.core import jaxpr_as_fun

from jaxpso.xla.jaxprs import Program, closure_free
from jaxpso.xla.passes import MaskedTurns, Pending
from jaxpso.xla.tangents import push_tangents

Carry = TypeVar("Carry")
Step = Callable[[Carry], Carry]

BLOCK = 32  # steps between two questions to the host


def either(lockstep: bool | None, looped: Callable[[], Carry], masked: Callable[[], Carry]) -> Carry:
    if lockstep is None:
        return lax.platform_dependent(cpu=looped, default=masked)
    return masked() if lockstep else looped()


def launches_count(lockstep: bool | None) -> bool:
    """For choices of layout, which are correct on any device, so that a guess will do."""
    if lockstep is not None:
        return lockstep
    return jax.default_backend() != "cpu"


def _trace_once(lockstep: bool | None, body: Step[Carry], carry: Carry) -> Step[Carry]:
    if lockstep is not None:
        return body
    return _as_step(*closure_free(body, carry))


def _as_step(program: Program, constants: list[Array], outputs: object) -> Step[Carry]:
    run = jax.jit(jaxpr_as_fun(program))
    return lambda carry: jax.tree.unflatten(jax.tree.structure(outputs), run(*constants, *jax.tree.leaves(carry)))


def _if(condition: Callable[[Carry], Array], body: Step[Carry], carry: Carry) -> Carry:
    holds = condition(carry)
    return jax.tree.map(lambda new, old: new if new is old else lax.select(holds, new, old), body(carry), carry)


def _turns(count: int, condition: Callable[[Carry], Array], body: Step[Carry], carry: Carry) -> Carry:
    if count == 1:
        return _if(condition, body, carry)
    return lax.scan(lambda now, _: (_if(condition, body, now), None), carry, length=count)[0]


def only_if(lockstep: bool | None, holds: Array, body: Step[Carry], carry: Carry) -> Carry:
    """`body(carry)` or `carry`."""
    body = _trace_once(lockstep, body, carry)
    return either(
        lockstep, lambda: lax.cond(holds, body, lambda now: now, carry), lambda: _if(lambda _: holds, body, carry)
    )


def bounded_loop(
    lockstep: bool | None, most: int, condition: Callable[[Carry], Array], body: Step[Carry], carry: Carry
) -> Carry:
    """`lax.while_loop`, for a condition that fails within `most` turns."""
    body = _trace_once(lockstep, body, carry)
    return either(
        lockstep, lambda: lax.while_loop(condition, body, carry), lambda: _turns(most, condition, body, carry)
    )


def counted_loop(
    lockstep: bool | None, count: int, condition: Callable[[Carry], Array], body: Step[Carry], carry: Carry
) -> Carry:
    """`lax.while_loop`, for exactly `count` turns. Four at a time share the launches that count and copy."""
    body = _trace_once(lockstep, body, carry)
    return either(
        lockstep,
        lambda: lax.while_loop(condition, body, carry),
        lambda: lax.scan(lambda now, _: (body(now), None), carry, length=count, unroll=4)[0],
    )


def blocked_loop(lockstep: bool | None, condition: Callable[[Carry], Array], body: Step[Carry], carry: Carry) -> Carry:
    """`lax.while_loop`, in blocks of masked turns."""
    if lockstep is False:
        return lax.while_loop(condition, body, carry)
    program, constants, outputs = closure_free(body, carry)
    step: Step[Carry] = _as_step(program, constants, outputs)

    def in_blocks() -> Carry:
        turns = MaskedTurns(program, constants, carry)
        if not turns.has_large_arrays:
            return lax.while_loop(goes_on, lambda now: _turns(BLOCK, condition, step, now), carry)

        def block(pending: Pending) -> Pending:
            return lax.scan(lambda now, _: (turns.take(condition, now), None), pending, length=BLOCK)[0]

        return turns.settle(lax.while_loop(lambda now: goes_on(turns.settle(now)), block, turns.begin(carry)))

    def goes_on(now: Carry) -> Array:
        return _in_any_run(condition(now))

    return either(lockstep, lambda: lax.while_loop(condition, step, carry), in_blocks)


@custom_vmap
def _in_any_run(holds: Array) -> Array:
    """With a condition for each run, JAX would copy the carry to keep those that have ended. The masks do that."""
    return holds


@_in_any_run.def_vmap
def _over_runs(runs: int, batched: list[bool], holds: Array) -> tuple[Array, bool]:
    return _in_any_run(holds.any()), False


def reversible_loop(
    while_loop: Callable[..., Carry], most: int, condition: Callable[[Carry], Array], body: Step[Carry], carry: Carry
) -> Carry:
    """A loop of at most so many turns. Its derivative is that of a `scan`, since `jax.grad` cannot pass a `while`."""
    test, test_constants, _ = closure_free(condition, carry)
    turn, turn_constants, _ = closure_free(body, carry)
    treedef = jax.tree.structure(carry)

    def as_functions(constants: list[list[Array]]) -> tuple[Callable[[Carry], Array], Step[Carry]]:
        return (
            lambda now: jaxpr_as_fun(test)(*constants[0], *jax.tree.leaves(now))[0],
            lambda now: jax.tree.unflatten(treedef, jaxpr_as_fun(turn)(*constants[1], *jax.tree.leaves(now))),
        )

    @jax.custom_jvp
    def loop(constants: list[list[Array]], carry: Carry) -> Carry:
        return while_loop(*as_functions(constants), carry)

    def as_scan(constants: list[list[Array]], carry: Carry) -> Carry:
        goes_on, step = as_functions(constants)

        def turn_if_due(now: Carry, _: None) -> tuple[Carry, None]:
            return only_if(False, goes_on(now), step, now), None

        return lax.scan(turn_if_due, carry, length=most)[0]

    loop.defjvp(lambda primals, tangents: push_tangents(as_scan, primals, tangents), symbolic_zeros=True)
    return loop([test_constants, turn_constants], carry)
