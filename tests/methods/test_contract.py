"""What every method promises. docs/architecture.md numbers the promises."""

import functools
import logging
import pickle
import re

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import EVERY_METHOD, WITH_OWN_CODE, assert_same, python, stored

import jaxpso
from jaxpso import Box, Choice, Integer, Real, Status
from jaxpso.parts.swarm_method import LinkedMethod, SwarmMethod
from jaxpso.xla import kernel

every_method, with_own_code = (pytest.mark.parametrize("name", names) for names in (EVERY_METHOD, WITH_OWN_CODE))

BOX, CENTRE, BUDGET = Box([-3.0, 0.0, 1.0], [2.0, 4.0, 9.0]), np.array([1.0, 0.5, 8.0]), 1503
SINCE_FORMAT_2 = {"hybrid_pso", "spso2011", "cso", "slpso", "qpso", "bare_bones", "binary_pso"}
WIDTHS = np.float32([2e-6, 2e6])


def bowl(x, centre, wall, beyond):
    """Its value is `beyond` where the first variable is below `wall`."""
    return jnp.where(x[0] < wall, beyond, jnp.sum((x - centre) ** 2))


def run(method, box=BOX, centre=CENTRE, wall=-np.inf, beyond=0.0, budget=BUDGET, **options):
    return jaxpso.minimize(bowl, box, method, budget, args=(centre, wall, beyond), **{"runs": 3} | options)


def nudged(name, factor=0.99):
    return jax.tree.map(lambda leaf: leaf * factor if leaf != 1 else leaf, jaxpso.METHODS[name]())


@pytest.mark.optimised
@every_method
def test_1_every_run_ends_within_the_budget_and_says_why(name):
    result = run(name)
    assert np.all(result.nfev == BUDGET) and np.all(result.status == Status.MAX_EVALS) and np.all(result.success)
    least = jaxpso.METHODS[name]().first_evals(3)
    first_swarm = run(name, budget=least)
    assert np.all(first_swarm.nfev == least)
    assert np.median(result.fun) < np.median(first_swarm.fun)


def steps_as_pso_does(name):
    """Its step is one sweep of a plain swarm, so there is nothing of its own for `AskTell` to store or replay."""
    kind = type(jaxpso.METHODS[name]())
    return (
        name != "pso" and kind.advance is SwarmMethod.advance and kind.start in (SwarmMethod.start, LinkedMethod.start)
    )


@pytest.mark.parametrize("name", [one for one in EVERY_METHOD if not steps_as_pso_does(*one.values)])
def test_1_3_the_count_and_the_best_are_those_of_the_points_asked(name):
    search, points, values = jaxpso.AskTell(BOX, name, 403, seed=1), [], []
    while not search.done:
        points.append(search.ask())
        values.append(np.where(points[-1][:, 1] > 3, np.nan, ((points[-1] - CENTRE) ** 2).sum(1)))
        search.tell(values[-1])
    points, values = np.concatenate(points), np.concatenate(values)
    assert search.result.nfev == len(values) == 403
    assert search.result.fun == np.nanmin(values)
    np.testing.assert_array_equal(search.result.x, points[np.nanargmin(values)])


@pytest.mark.optimised
@every_method
def test_3_the_value_is_that_of_the_point(name):
    result = run(name)
    np.testing.assert_allclose(result.fun, ((np.asarray(result.x) - CENTRE) ** 2).sum(1), rtol=1e-14)


@pytest.mark.parametrize("worst", [np.nan, np.inf])
@pytest.mark.optimised
@every_method
def test_4_nan_and_infinity_rank_worst_and_poison_nothing(name, worst):
    result = run(name, wall=0.0, beyond=worst)
    assert np.all(result.success) and np.all(np.asarray(result.x)[:, 0] >= 0) and np.median(result.fun) < 0.5
    assert not any(np.isnan(leaf).any() for leaf in jax.tree.leaves(result))
    nothing = run(name, wall=np.inf, beyond=worst)
    assert not np.any(nothing.success) and np.all(nothing.status == Status.NO_FINITE_VALUE)


@with_own_code
def test_2_5_6_every_feature_at_once_in_float32_under_jit_and_vmap_stays_finite_and_in_the_box(name):
    inside = []

    def spy(shares):
        inside.append(np.all((np.asarray(shares) >= 0) & (np.asarray(shares) <= np.float32([1, 1, 0]) * 1.0001)))
        return np.zeros(shares.shape[:-1], np.float32)

    def slope(x, corner, key):  # drives the swarm into a corner, and past it
        shares = jnp.append((x["w"] - corner) / WIDTHS, x["fixed"] - 7)
        nothing = jax.pure_callback(spy, shares[0], shares, vmap_method="expand_dims") + jax.random.uniform(key) / 1e6
        value = shares.sum() + jnp.float32([3, 2, 0, 1])[x["n"]] + x["extra"] + nothing
        return jnp.where(shares[1] > 0.9, jnp.nan, value), 0.25 - shares[0]

    def solve(key, lower, method):
        space = {"w": Real(lower, lower + WIDTHS), "fixed": Real(7, 7), "n": Integer(0, 3), "extra": Choice([1, 0])}
        options = {"x0": {"w": lower + WIDTHS / 2, "fixed": 7, "n": 0, "extra": 1}, "args": (jnp.nan_to_num(lower),)}
        options |= {"constraints": "returned", "stochastic": True, "history": jaxpso.History(5), "seed": key}
        return jaxpso.minimize(slope, space, method, 3400, **options).replace(state=None)  # noise takes two fifths

    lower = np.float32([[0, 0], [1e-5, 1e7], [0, np.nan]])
    methods = jax.tree.map(lambda *leaves: np.array(leaves), *(nudged(name, f) for f in (1, 0.99, 1)))
    with jax.enable_x64(False), jax.numpy_rank_promotion("raise"):
        result = jax.device_get(jax.jit(jax.vmap(solve))(jax.random.split(jax.random.key(0), 3), lower, methods))
    assert result.x["w"].dtype == result.fun.dtype == np.float32 and result.x["n"][:2].tolist() == [2, 2]
    assert result.status.tolist() == [Status.MAX_EVALS, Status.MAX_EVALS, Status.INVALID]
    assert len(inside) > 1 and all(inside) and np.all((result.fun[:2] > 0.2499) & (result.fun[:2] < 0.45))
    assert np.array_equal(result.history.best[:2, -1], result.fun[:2]) and np.isfinite(result.history.speed[:2]).all()


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@every_method
def test_5_6_steps_keep_their_shapes_and_dtypes_in_a_scan_and_fit_the_single_kernel(name, dtype):
    method, problem = jaxpso.METHODS[name](), jaxpso.Problem(jnp.sum, Box(np.zeros(3, dtype), np.ones(3, dtype)))

    def ends(seed):
        first = method.init(seed, problem)
        return first, jax.lax.scan(lambda state, _: (method.step(state, problem), 0), first, length=3)[0]

    with jax.numpy_dtype_promotion("strict"):
        program, (first, last) = jax.make_jaxpr(ends, return_shape=True)(0)
    chex.assert_trees_all_equal_shapes_and_dtypes(first, last)
    assert kernel.can_fuse(program, own_options=False)
    assert {leaf.dtype.type for leaf in jax.tree.leaves(first) if leaf.dtype.kind == "f"} == {dtype}


@pytest.mark.optimised
@every_method
def test_7_new_values_do_not_recompile(name, compilations):
    before = run(name)
    compilations.clear()
    after = run(nudged(name), Box(-7, 11, dim=3), CENTRE + 1, budget=900, seed=5)
    assert not compilations and np.all(np.any(np.asarray(before.x) != np.asarray(after.x), axis=1))


@pytest.mark.optimised
@every_method
def test_8_the_same_call_gives_the_same_bits_even_if_it_is_stopped_and_resumed(name):
    whole = run(name, seed=3)
    assert_same(whole, run(name, seed=3))
    stopped = run(name, seed=3, callback=lambda so_far: np.min(so_far.nfev) > 200)
    assert np.any(stopped.status == Status.CALLBACK)
    assert_same(whole, run(name, seed=3, state=stopped.state))
    assert whole.fun[0] == run(name, seed=3, runs=None).fun


@pytest.mark.optimised
@every_method
def test_8_a_state_pickled_by_any_release_goes_on(name):
    newest = run(name, runs=None, budget=jaxpso.METHODS[name]().first_evals(3)).state
    assert b"jaxpso." not in (pickled := pickle.dumps(newest))  # no module, so that any class may move
    assert_same(pickle.loads(pickled), newest)
    states = [newest, *(stored(format, "states")[name] for format in ((2,) if name in SINCE_FORMAT_2 else (1, 2)))]
    for state in states:
        result = run(name, runs=None, state=state)
        assert state.evals < result.nfev == BUDGET and result.fun < state.best_value


@with_own_code
def test_9_it_exports_for_accelerators_with_no_callback_and_no_64_bit_type(name):
    with jax.enable_x64(False):
        solve = jax.jit(lambda seed: run(name, centre=CENTRE.astype("f4"), seed=seed).fun)
        text = jax.export.export(solve, platforms=["cuda", "tpu"])(np.int32(0)).mlir_module()
    assert "stablehlo.while" in text and "custom_call" not in text
    computed = re.findall(r"(?:->|\s:) \(?tensor<[^>]*?[fi]64>(?: loc|$)", text, re.MULTILINE)
    assert not computed


@pytest.mark.optimised
@every_method
def test_10_moving_the_box_with_the_function_changes_nothing_but_rounding(name):
    budget, offset = 5 * jaxpso.METHODS[name]().first_evals(3), np.array([100.0, -300.0, 7.0])
    here = run(name, budget=budget)
    there = run(name, Box(BOX.lower + offset, BOX.upper + offset), CENTRE + offset, budget=budget)
    np.testing.assert_allclose(np.asarray(there.x) - offset, here.x, atol=1e-8)


@pytest.mark.optimised
@every_method
def test_11_it_sets_prints_and_writes_nothing(name, capfd, tmp_path, monkeypatch):
    def settings():
        return dict(jax.config.values), list(logging.root.handlers), np.geterr(), np.random.get_state()[1].tolist()

    monkeypatch.chdir(tmp_path)
    before = settings()
    run(name)
    assert settings() == before and capfd.readouterr() == ("", "") and not list(tmp_path.iterdir())
    assert quiet_import() == ""


@functools.cache
def quiet_import():
    done = python(
        "-c",
        "import jax, logging, os; now = lambda: (dict(jax.config.values), dict(os.environ), logging.root.handlers[:]);"
        "before = now(); from jaxpso import *; assert now() == before",
    )
    return done.stdout + done.stderr
