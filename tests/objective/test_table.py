"""`result.fun` is the function's own value at `result.x`, whatever it is made of, and after its data change."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from objectives import OBJECTIVES, data

import jaxpso
from jaxpso import Box, Problem, minimize
from jaxpso.xla.kernel import explain_fusing

BOX = Box(-2, 2, 3)
METHOD = jaxpso.pso(swarm_size=4)
POINT = np.array([0.3, -1.1, 1.7])
_new_trace = jax.make_user_context(None)


def set_data(c):
    data.c = c
    data.ref = jax.new_ref(jnp.full(3, c))


def compile_anew(fun):
    """The reference must not be stale either."""
    with _new_trace(object()):
        return jax.jit(lambda x: fun(x)).lower(POINT).compile()


@jax.jit
def value_of(sealed, x):
    """Like a search's program, this one is used again for a function with the same fingerprint."""
    return sealed.in_jax(x, None)[0]


@pytest.mark.parametrize("label", OBJECTIVES)
def test_a_problem_has_the_function_as_it_is_now(label):
    fun = OBJECTIVES[label]
    seen = []
    for c in 0.5, -1.25:
        set_data(c)
        seen.append(value_of(Problem(fun, BOX).fun, POINT))
        np.testing.assert_allclose(seen[-1], compile_anew(fun)(POINT), 1e-6 if "wider" in label else 1e-9, 1e-12)
        jax.jit(lambda: Problem(fun, BOX).fun.in_jax(POINT, None)).trace()  # this must leave no stale trace behind
    assert seen[0] != seen[1]


@functools.cache
def labels_by_path():
    """One term that the native function cannot hold would keep a whole sum from it."""
    set_data(0.5)
    paths = {"native": [], "plain": [], "with effects": []}
    for label, fun in OBJECTIVES.items():
        with _new_trace(object()):
            program = jax.make_jaxpr(fun)(POINT)
        if explain_fusing(program).native:
            paths["native"].append(label)
        else:
            paths["with effects" if program.effects else "plain"].append(label)
    return paths


@pytest.mark.parametrize("path", ["native", "plain", "with effects"])
def test_a_sum_of_them_in_a_plain_call_and_under_jit_and_vmap(path):
    labels = labels_by_path()[path]
    set_data(0.75)
    sizes = [1e3 if "wider" in label else 1 for label in labels]  # that one has the rounding of float32

    def total(x):
        return sum(OBJECTIVES[label](x) / size for label, size in zip(labels, sizes, strict=True))

    def solve(seed):
        result = minimize(total, BOX, METHOD, 12, seed=seed)
        return result.x, result.fun

    with jaxpso.explain() as programs:
        found = [solve(0)]
    found += zip(*jax.jit(jax.vmap(solve))(np.arange(2, 4)), strict=True)
    own = compile_anew(total)
    assert len(labels) > 2
    assert programs[0].native == (path == "native")
    np.testing.assert_allclose([value for _, value in found], [own(x) for x, _ in found], 1e-9)


def test_there_are_sixty():
    assert len(OBJECTIVES) >= 60


def test_a_repeated_call_on_diffrax_compiles_nothing(compilations):
    data.c = 0.5
    first = minimize(OBJECTIVES["diffrax"], BOX, "pso", 300, polish=True)
    compilations.clear()
    again = minimize(OBJECTIVES["diffrax"], BOX, "pso", 300, polish=True)
    assert not compilations  # before a comparison compiles its own
    assert again.fun == first.fun < 1e-12
