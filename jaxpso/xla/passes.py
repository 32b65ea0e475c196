"""Masked turns of a loop with large arrays, in as few passes over memory as XLA can make of them.

A choice between a new array and an old one by rows, as of the personal bests, must wait for the rows' values, and so
takes a pass of its own. It is postponed to the next turn, whose first pass reads both arrays anyway.
"""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend.core import Literal, Var

from jaxpso.xla.interpreting import apply_equation
from jaxpso.xla.jaxprs import Program, avals, open_jaxpr

Carry = TypeVar("Carry")

_LARGE = 2**15  # elements


class _Choice(NamedTuple):
    """`where(marked, chosen, otherwise)`."""

    marked: Var
    chosen: int  # its place in the carry
    otherwise: Var


class Pending(NamedTuple):
    """A carry with the choices still to be made."""

    leaves: list[Array]
    marked: dict[int, Array]  # by the place of each choice


class MaskedTurns(Generic[Carry]):
    def __init__(self, program: Program, constants: list[Array], carry: Carry) -> None:
        """The program of a turn takes the constants and the carry's leaves."""
        self._jaxpr = jaxpr = open_jaxpr(program)
        self._constants = constants
        self._structure = jax.tree.structure(carry)
        made = {output: equation for equation in jaxpr.eqns for output in equation.outvars}
        outputs = {place: one for place, one in enumerate(jaxpr.outvars) if not isinstance(one, Literal)}
        self._large = {one: place for place, one in outputs.items() if one in made and _is_large(one)}
        self._choices: dict[int, _Choice] = {}
        for output, place in self._large.items():
            if made[output].params.get("name") == "_where":  # `jnp.where`
                self._postpone(place, output, *made[output].invars)

    def _postpone(self, place: int, output: Var, *operands: Var | Literal) -> None:
        variables = [one for one in operands if not isinstance(one, Literal)]
        if len(variables) != 3:
            return
        marked, chosen, otherwise = variables
        is_by_rows = avals([marked])[0].size < avals([output])[0].size
        if not is_by_rows or not chosen.aval == otherwise.aval == output.aval or chosen not in self._large:
            return
        # A choice is made from an array that is whole, so no two may follow each other.
        source = self._large[chosen]
        if source not in self._choices and all(choice.chosen != place for choice in self._choices.values()):
            self._choices[place] = _Choice(marked, source, otherwise)

    @property
    def has_large_arrays(self) -> bool:
        return bool(self._large)

    def begin(self, carry: Carry) -> Pending:
        nothing = {place: jnp.zeros(avals([one.marked])[0].shape, bool) for place, one in self._choices.items()}
        return Pending(jax.tree.leaves(carry), nothing)

    def settle(self, pending: Pending) -> Carry:
        leaves = list(pending.leaves)
        for place, choice in self._choices.items():
            leaves[place] = jnp.where(pending.marked[place], leaves[choice.chosen], leaves[place])
        return jax.tree.unflatten(self._structure, leaves)

    def take(self, condition: Callable[[Carry], Array], pending: Pending) -> Pending:
        """A turn, if the condition holds."""
        carry = self.settle(pending)
        holds = condition(carry)
        old = jax.tree.leaves(carry)
        values = dict(zip(self._jaxpr.invars, [*self._constants, *old], strict=True))

        def read(atom: Var | Literal) -> Array:
            return atom.val if isinstance(atom, Literal) else values[atom]

        def masked(atom: Var | Literal, place: int) -> Array:
            new = read(atom)
            return new if new is old[place] else lax.select(holds, new, old[place])

        for equation in self._jaxpr.eqns:
            with equation.ctx.manager:
                values.update(
                    zip(equation.outvars, apply_equation(equation, list(map(read, equation.invars))), strict=True)
                )
            for output in equation.outvars:
                if output in self._large:  # at once, or its readers would need a second array
                    values[output] = masked(output, self._large[output])

        def new_leaf(place: int, output: Var | Literal) -> Array:
            if place in self._choices:
                return masked(self._choices[place].otherwise, place)
            is_masked = not isinstance(output, Literal) and self._large.get(output) == place
            return read(output) if is_masked else masked(output, place)

        leaves = [new_leaf(place, output) for place, output in enumerate(self._jaxpr.outvars)]
        marked = {place: holds & read(choice.marked).astype(bool) for place, choice in self._choices.items()}
        return Pending(leaves, marked)


def _is_large(variable: Var) -> bool:
    size = avals([variable])[0].size
    return isinstance(size, int) and size >= _LARGE
