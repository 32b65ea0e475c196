import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from jax.extend.core import jaxpr_as_fun
from support import close, rastrigin

import jaxpso
from jaxpso.base import random
from jaxpso.xla.layout import choose_shapes, with_columns

TALL = np.random.default_rng(0).normal(size=(40, 6))
KEY = np.uint32([3, 4])


def _broadcasts(x):
    return jnp.where(x[:, :1] > 0, x - x[0], x * x.sum(1, keepdims=True)) + jnp.ones_like(x)


def _reductions(x):
    y = jnp.tanh(x)
    return y.max(1), y.sum(0), y.prod(1), (y > 0).any(1), y.argmin(1), y.cumsum(1), y.var()


def _reshapes(x):
    y = 2 * x
    return y.reshape(6, 40) + y.T, jnp.concatenate([y, y[::-1]], 1), y @ y[:6], y[jnp.arange(40) * 7 % 40]


def _loops(x):
    looped = lax.while_loop(lambda y: y.max() < 50, lambda y: 2 * y - y.mean(0), x)
    chosen = lax.cond(x[0, 0] > 0, jnp.sin, jnp.cos, looped)
    return lax.scan(lambda y, scale: (scale * y + x, y.sum(1)), chosen, jnp.arange(3.0))


def _stacked(x):
    wide = jnp.concatenate([x, x], 1) + 1
    return lax.scan(lambda total, row: (total + row, total), x[0], x)[1] + 1, wide


def _constants_and_tables(x):
    return jnp.tile(x, 2) * random.uniform_table(KEY, (40, 12), 5), jax.jit(lambda y: y * TALL)(x)


@pytest.mark.parametrize("fun", [_broadcasts, _reductions, _reshapes, _loops, _stacked, _constants_and_tables])
def test_columns_change_no_result(fun):
    program = jax.make_jaxpr(fun)(TALL)
    assert choose_shapes(program)
    found = jax.jit(jaxpr_as_fun(with_columns(program)))(TALL)
    for ours, plain in zip(found, jax.tree.leaves(jax.jit(fun)(TALL)), strict=True):
        close(ours, plain)


@pytest.mark.parametrize(
    ("method", "dim", "by_columns"),
    [("pso", 10, True), ("pso", 100, False), (jaxpso.pso(updating="immediate"), 10, False)],
)
def test_the_shapes_choose_the_layout(method, dim, by_columns):
    def search(seed):
        return jaxpso.minimize(rastrigin, jaxpso.Box(-5, 5, dim), method, 400, seed=seed, kernel=False).fun

    assert ((40, dim) in choose_shapes(jax.make_jaxpr(search)(0))) == by_columns


@pytest.mark.parametrize("method", ["rpso", "clpso", "fips", jaxpso.pso(topology="ring", swarm_size=333)])
def test_a_search_is_that_of_xlas_plain_program(method):
    ours, plain = (
        jaxpso.minimize(rastrigin, jaxpso.Box(-5, 5, 10), method, 1000, kernel=kernel).state.swarm
        for kernel in (None, False)
    )
    np.testing.assert_allclose(ours.position, plain.position, atol=1e-8)
