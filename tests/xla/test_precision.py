"""On a GPU and a TPU the user's products have full precision, unless the user asks for less."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import jaxpso

MATRIX = np.random.default_rng(0).normal(size=(6, 6)).astype(np.float32)
BOX = jaxpso.Box(np.full(6, -1, np.float32), np.ones(6, np.float32))


def squares(x, matrix=MATRIX, **how):
    return jnp.sum(jnp.matmul(matrix, x, **how) ** 2)


@jax.custom_jvp
def with_own_rule(x):
    return squares(x)


with_own_rule.defjvp(lambda x, dx: (squares(*x), (2 * MATRIX.T @ (MATRIX @ x[0])) @ dx[0]))


def solved(x):
    return lax.custom_linear_solve(lambda y: MATRIX @ y, x, lambda _, b: np.linalg.inv(MATRIX) @ b).sum()


class Rotating(jaxpso.SwarmMethod):
    def velocity(self, swarm, rows, search):
        return self.classic(swarm, rows, search, 0.7, 1.5, 1.5) @ MATRIX


def search(fun, method="pso", **options):
    return lambda seed: jaxpso.minimize(fun, BOX, method, 400, runs=4, seed=seed, kernel=False, **options).x


def precisions(call, *platforms, argument=0):
    with jax.enable_x64(False):
        text = jax.jit(call).trace(argument).lower(lowering_platforms=platforms).as_text()
    products = [line for line in text.splitlines() if re.search(r"stablehlo\.(dot_general|convolution)", line)]
    return {"HIGHEST" if "HIGHEST" in line else "less" for line in products}


SEARCHES = {
    "a product": search(squares),
    "in a jit": search(jax.jit(squares)),
    "in a loop": search(lambda x: lax.fori_loop(0, 3, lambda _, y: MATRIX @ y, x).sum()),
    "in a linear solve": search(solved),
    "a convolution": search(lambda x: jnp.convolve(x, MATRIX[0, :3]).sum()),
    "a constraint": search(jnp.sum, constraints=lambda x: MATRIX @ x),
    "a gradient": search(squares, polish=True),
    "a gradient by the user's rule": search(with_own_rule, polish=True),
    "the user's method": search(jnp.sum, Rotating()),
}


@pytest.mark.parametrize("kind", SEARCHES)
def test_products_have_full_precision(kind):
    assert precisions(SEARCHES[kind], "cuda", "tpu") == {"HIGHEST"}


def test_so_have_those_in_the_derivative_of_a_minimum():
    def least(matrix):
        return jaxpso.minimize(squares, BOX, "pso", 400, args=(matrix,), kernel=False).x.sum()

    assert precisions(jax.grad(least), "cuda", argument=MATRIX) == {"HIGHEST"}


def test_a_product_may_ask_for_less():
    assert precisions(search(lambda x: squares(x, precision="default")), "tpu") == {"less"}


def test_jaxs_setting_may_ask_for_less():
    with jax.default_matmul_precision("tensorfloat32"):
        assert precisions(search(squares, Rotating()), "cuda") == {"less"}
