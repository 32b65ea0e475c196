"""A whole run as one operation, which remembers the `vmap`s around it until it is lowered for a platform."""

import functools
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import batching

from jaxpso.xla.jaxprs import Program

Level = tuple[bool, ...]  # which operands one vmap maps
Levels = tuple[Level, ...]  # the outermost first, as are the operands' axes


def unsharded(operands: Sequence[Array]) -> bool:
    return jax.sharding.get_abstract_mesh().empty and all(jax.typeof(one).sharding.mesh.empty for one in operands)


def sizes_of(levels: Levels, operands: Sequence[Array]) -> list[int]:
    firsts = [level.index(True) for level in levels]
    return [operands[first].shape[sum(outer[first] for outer in levels[:depth])] for depth, first in enumerate(firsts)]


def runs_primitive(name: str, if_sharded: Callable[..., Sequence[Array]]) -> Primitive:
    """Its parameters are `program` and `levels`. `if_sharded` stands in for it where a `vmap` crosses devices."""
    primitive = Primitive(name)
    primitive.multiple_results = True

    def outputs(*operands: Array, program: Program, levels: Levels) -> list[jax.core.ShapedArray]:
        sizes = sizes_of(levels, operands)
        return [jax.core.ShapedArray((*sizes, *out.shape), out.dtype, out.weak_type) for out in program.out_avals]

    def batch(
        operands: Sequence[Array], axes: Sequence[int | None], *, program: Program, levels: Levels
    ) -> tuple[Sequence[Array], list[int]]:
        moved = [one if axis is None else jnp.moveaxis(one, axis, 0) for one, axis in zip(operands, axes, strict=True)]
        run = primitive.bind if unsharded(moved) else if_sharded
        results = run(*moved, program=program, levels=(tuple(axis is not None for axis in axes), *levels))
        return results, [0] * len(results)

    def eagerly(*operands: Array, **params: object) -> Sequence[Array]:
        with jax.disable_jit(False):
            return jax.jit(functools.partial(primitive.bind, **params))(*operands)

    primitive.def_impl(eagerly)
    primitive.def_abstract_eval(outputs)
    batching.primitive_batchers[primitive] = batch
    return primitive
