"""What every method promises. docs/architecture.md numbers the promises.

Each test makes a check of `check_method`, and then any that only our own methods must pass. Most share one compiled
program. A check that needs its own takes the principal methods, and those with code of their own for what it checks.
test_features.py traces every method with every feature.
"""

import functools
import pickle
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import PRINCIPAL, SEVERAL_BATCHES, WITH_OWN_CODE, assert_same, for_methods, python, stored, with_own_hook

import jaxpso
from jaxpso import Choice, Integer, Real, Status
from jaxpso.testing import promises
from jaxpso.testing.trial import Trial
from jaxpso.xla import kernel

every_method = for_methods(jaxpso.METHODS)

SINCE_FORMAT_2 = {"hybrid_pso", "spso2011", "cso", "slpso", "qpso", "bare_bones", "binary_pso"}
WIDTHS = np.float32([2e-6, 2e6])


@pytest.fixture
def trial(name, pytestconfig):
    return Trial(jaxpso.METHODS[name](), kernel={"true": True, "false": False}.get(pytestconfig.getoption("kernel")))


@every_method
def test_1_every_run_ends_within_the_budget_and_says_why(trial):
    promises.check_names(trial)
    result = promises.check_budget(trial)
    assert np.all(result.success)
    assert np.median(result.fun) < np.median(trial.run(max_evals=trial.first_evals).fun)


@for_methods(PRINCIPAL, SEVERAL_BATCHES)
def test_1_3_the_count_and_the_best_are_those_of_the_points_asked(trial):
    promises.check_replay(trial)


@every_method
def test_3_the_value_is_that_of_the_point(trial):
    promises.check_value(trial)


@pytest.mark.parametrize("worst", [np.nan, np.inf])
@every_method
def test_4_nan_and_infinity_rank_worst_and_poison_nothing(trial, worst):
    assert np.median(promises.check_failures(trial, worst).fun) < 0.5


@for_methods(PRINCIPAL, with_own_hook("candidates"))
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
    methods = jax.tree.map(
        lambda *leaves: np.array(leaves), *(promises.nudge(jaxpso.METHODS[name](), f) for f in (1, 0.99, 1))
    )
    with jax.enable_x64(False), jax.numpy_rank_promotion("raise"):
        result = jax.device_get(jax.jit(jax.vmap(solve))(jax.random.split(jax.random.key(0), 3), lower, methods))
    assert result.x["w"].dtype == result.fun.dtype == np.float32
    assert result.x["n"][:2].tolist() == [2, 2]
    assert result.status.tolist() == [Status.MAX_EVALS, Status.MAX_EVALS, Status.INVALID]
    assert len(inside) > 1
    assert all(inside)
    assert np.all((result.fun[:2] > 0.2499) & (result.fun[:2] < 0.45))
    assert np.array_equal(result.history.best[:2, -1], result.fun[:2])
    assert np.isfinite(result.history.speed[:2]).all()


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@every_method
def test_5_6_steps_keep_their_shapes_and_dtypes_in_a_scan_and_fit_the_single_kernel(trial, dtype):
    program, first = promises.check_steps(trial, dtype)
    assert kernel.explain_fusing(program, own_options=False).native
    assert {leaf.dtype.type for leaf in jax.tree.leaves(first) if leaf.dtype.kind == "f"} == {dtype}


@every_method
def test_7_new_values_do_not_recompile(trial, compilations):
    trial.run()
    compilations.clear()
    before, after = promises.check_compiling(trial)
    assert not compilations
    assert np.all(np.any(np.asarray(before.x) != np.asarray(after.x), axis=1))


@every_method
def test_8_the_same_call_gives_the_same_bits_even_if_it_is_stopped_and_resumed(trial):
    promises.check_bits(trial)


@for_methods(PRINCIPAL)
def test_1_4_8_hold_in_float32_with_the_optimiser(trial, as_a_user):
    assert promises.check_budget(trial).fun.dtype == np.float32
    promises.check_failures(trial)
    promises.check_bits(trial)


@for_methods(PRINCIPAL, ["clpso"])
def test_8_a_run_has_the_same_bits_alone(trial, as_a_user):
    assert trial.run(seed=3).fun[0] == trial.run(seed=3, runs=None).fun


@every_method
def test_8_a_state_pickled_by_any_release_goes_on(name, trial):
    newest = trial.run(max_evals=trial.first_evals).state
    assert b"jaxpso." not in (pickled := pickle.dumps(newest))  # no module, so that any class may move
    assert_same(pickle.loads(pickled), newest)
    formats = (2, 3, 4) if name in SINCE_FORMAT_2 else (1, 2, 3, 4)
    # As three runs, which need no program of their own.
    older = [jax.tree.map(lambda leaf: np.stack([leaf] * 3), stored(format, "states")[name]) for format in formats]
    for state in newest, *older:
        result = trial.run(state=state)
        assert np.all(state.evals < result.nfev)
        assert np.all(result.nfev == trial.budget)
        assert np.all(result.fun < state.best_value)


@for_methods(WITH_OWN_CODE)
def test_9_it_exports_for_accelerators_with_no_callback_and_no_64_bit_type(trial):
    text = promises.check_export(trial)
    assert "stablehlo.while" in text
    assert "custom_call" not in text
    assert not re.findall(r"(?:->|\s:) \(?tensor<[^>]*?[fi]64>(?: loc|$)", text, re.MULTILINE)


@every_method
def test_10_moving_the_box_with_the_function_changes_nothing_but_rounding(trial):
    promises.check_shift(trial)


@every_method
def test_11_it_sets_prints_and_writes_nothing(trial, capfd, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    promises.check_silence(trial)
    assert capfd.readouterr() == ("", "")
    assert quiet_import() == ""


@functools.cache
def quiet_import():
    done = python(
        "-c",
        "import jax, logging, os; now = lambda: (dict(jax.config.values), dict(os.environ), logging.root.handlers[:]);"
        "before = now(); from jaxpso import *; assert now() == before",
    )
    return done.stdout + done.stderr
