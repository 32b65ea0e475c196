"""`pareto`, and the contract's promises for its methods. docs/architecture.md numbers them."""

import json
import pickle
import re

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest
from support import assert_same, for_methods

import jaxpso
from jaxpso import Box, Choice, Integer, Real, Status, host, minimize, pareto
from jaxpso.driver import from_python
from jaxpso.runtime import memory
from jaxpso.studies import plots
from jaxpso.xla.jaxprs import equations

BOTH = for_methods(jaxpso.PARETO_METHODS)
BOX = Box([-3.0, 0.0, 1.0], [2.0, 4.0, 9.0])
CENTRES = np.array([[1.0, 0.5, 8.0], [-1.0, 3.0, 6.0]])
BUDGET = 1503
LENGTH = np.linalg.norm(CENTRES[0] - CENTRES[1])


def distances(x, centres=CENTRES, wall=-np.inf, beyond=0.0):
    """The front is the segment between the centres. Below `wall` the first objective is excellent."""
    return jnp.where(x[0] < wall, jnp.array([-1.0, beyond]), jnp.linalg.norm(x - centres, axis=1))


def small(name, **settings):
    return jaxpso.PARETO_METHODS[name](swarm_size=20, **{"archive_size": 20} if name == "smpso" else {}, **settings)


def run(name, box=BOX, centres=CENTRES, wall=-np.inf, beyond=0.0, budget=BUDGET, **options):
    method = small(name) if isinstance(name, str) else name
    return pareto(distances, box, method, budget, args=(centres, wall, beyond), **{"runs": 3} | options)


@BOTH
def test_1_3_the_front_is_that_of_its_points_and_near_the_true_one(name):
    result = run(name)
    assert np.all(result.nfev == BUDGET)
    assert np.all(result.status == Status.MAX_EVALS)
    assert np.all(result.success)
    for x, values in map(result.front, (0, 1, -1, None)):
        np.testing.assert_allclose(values, np.linalg.norm(x[:, None] - CENTRES, axis=2), rtol=1e-13)
        assert np.median(values.sum(1)) < 1.05 * LENGTH
        assert np.all(np.diff(values[:, 0]) > 0)
    assert all(
        moocore.is_nondominated(fun[mask]).sum() == 20 for fun, mask in zip(result.fun, result.mask, strict=True)
    )
    np.testing.assert_allclose(result.hypervolume([LENGTH] * 2) / LENGTH**2, 0.46, atol=0.04)
    assert np.all(result.igd_plus(np.linspace([0, LENGTH], [LENGTH, 0])) < 0.15)
    assert "20 points" in str(result)
    assert [len(line.get_xdata()) for line in plots.fronts(result).axes[0].lines] == [60, len(values)]


@BOTH
@pytest.mark.parametrize("worst", [np.nan, np.inf])
def test_4_a_point_with_nan_or_infinity_never_enters_a_front(name, worst):
    result = run(name, wall=0.0, beyond=worst)
    assert np.all(result.success)
    assert result.front()[0][:, 0].min() >= 0
    assert result.front()[1].min() >= 0
    assert not any(np.isnan(leaf).any() for leaf in jax.tree.leaves(result))
    nothing = run(name, wall=np.inf, beyond=worst)
    assert np.all(nothing.status == Status.NO_FINITE_VALUE)
    assert not np.any(nothing.success)
    assert nothing.front(0)[0].shape == (0, 3)
    assert not nothing.hypervolume([9, 9]).any()
    assert not np.any(run(name, wall=0.0, beyond=-np.inf).success)


@BOTH
def test_7_8_10_11_no_recompiling_the_same_bits_no_favoured_place_and_no_noise(name, compilations, capfd, monkeypatch):
    whole = run(name, seed=3)
    settings = dict(jax.config.values)
    stopped = run(name, seed=3, callback=lambda so_far: so_far.nfev.min() > 200)
    assert np.all(stopped.status == Status.CALLBACK)
    assert np.all(stopped.nfev < BUDGET)
    assert_same(whole, run(name, seed=3, state=pickle.loads(pickle.dumps(stopped.state))))
    compilations.clear()
    method = small(name, mutation_index=10)
    offset = np.array([100.0, -300.0, 7.0])
    here = run(method, budget=40)
    there = run(method, Box(BOX.lower + offset, BOX.upper + offset), CENTRES + offset, budget=40)
    np.testing.assert_allclose(there.front()[0] - offset, here.front()[0], atol=1e-8)
    assert not compilations
    assert dict(jax.config.values) == settings
    assert capfd.readouterr() == ("", "")
    assert np.array_equal(run(name, seed=3, runs=None).front()[1], whole.front(0)[1])
    size = sum(leaf.nbytes for leaf in jax.tree.leaves(whole.state)) // 3
    monkeypatch.setattr(memory, "free_on_host", lambda: 15 * size)
    in_waves = run(name, seed=3)
    assert in_waves.state is None
    assert np.array_equal(in_waves.fun, whole.fun)


@BOTH
def test_2_5_6_kinds_constraints_and_starts_in_float32_under_jit_and_vmap(name):
    seen = []

    def spy(rate):
        seen.append(np.all((np.asarray(rate) >= 1e-3) & (np.asarray(rate) <= 1e3)))
        return np.zeros_like(rate)

    def fun(x, least, key):
        rate = jnp.log10(x["rate"]) + jax.pure_callback(spy, x["rate"], x["rate"], vmap_method="expand_dims")
        return (rate**2 + x["n"] + jax.random.uniform(key) / 1e6, (rate - 2) ** 2 + x["extra"]), least - x["n"]

    def front(least):
        space = {"rate": Real(1e-3, 1e3, log=True), "n": Integer(0, 5), "extra": Choice([3.0, 0.0, 1.0])}
        options = {"constraints": "returned", "x0": {"rate": 1, "n": 5, "extra": 0}, "stochastic": True}
        return pareto(fun, space, small(name), 1000, args=(least,), **options).replace(state=None)

    with jax.enable_x64(False), jax.numpy_rank_promotion("raise"):
        result = jax.jit(jax.vmap(front))(np.float32([2, 9]))
    x, values = result.front(0)
    assert values.dtype == np.float32
    assert len(values) > 10
    assert np.mean((x["n"] == 2) & (x["extra"] == 0)) > 0.8
    assert result.status.tolist() == [Status.MAX_EVALS, Status.INFEASIBLE]
    assert result.success.tolist() == [True, False]
    assert x["n"].min() == 2
    assert not result.mask[1].any()
    assert result.violation[1] == 4
    assert len(seen) > 1
    assert all(seen)


@BOTH
def test_9_it_exports_for_accelerators_and_a_step_has_no_waiting_loop(name):
    with jax.enable_x64(False):
        program = jax.jit(lambda seed: run(name, centres=CENTRES.astype("f4"), seed=seed).fun)
        text = jax.export.export(program, platforms=["cuda", "tpu"])(np.int32(0)).mlir_module()
        found = [one for one, _ in equations(program.trace(np.int32(0)).jaxpr, "cuda")]
    assert "custom_call" not in text
    assert not re.findall(r"(?:->|\s:) \(?tensor<[^>]*?[fi]64>(?: loc|$)", text, re.M)
    assert [one.primitive.name for one in found].count("while") == 1


@BOTH
def test_an_accelerators_masks_give_the_same_front(name, monkeypatch):
    expected = run(name, budget=200)
    monkeypatch.setattr(from_python, "in_lockstep", lambda *_: True)
    np.testing.assert_allclose(run(name, budget=200).fun, expected.fun, rtol=1e-7)


@pytest.mark.xdist_group("smpso")
def test_a_target_and_patience():
    def stopped(target):
        return run("smpso", budget=40_000, target=target, patience=4)

    met = stopped([1.0, 2.85])
    missed = stopped([1.0, 1.0])
    assert np.all(met.success == (met.status == Status.TARGET))
    assert met.success.any()
    assert np.array_equal(np.any(np.all(met.fun <= np.array([1, 2.85]), axis=2) & met.mask, axis=1), met.success)
    assert np.all(missed.status == Status.PATIENCE)
    assert not missed.success.any()
    assert missed.mask.any(1).all()


def test_a_host_function_with_words_returned_constraints_and_a_failure(in_float32):
    calls = []
    space = {"t": Real(0, 1), "metal": Choice(["tin", "gold", "lead"])}

    def simulate(x):
        calls.append(x)
        if len(calls) == 70:
            raise OSError("the licence has expired")
        return (x["t"], 1 - x["t"] + (x["metal"] != "gold"), x["t"] ** 2), 0.25 - x["t"]

    options = {"method": small("smpso"), "max_evals": 500, "constraints": "returned"}
    with pytest.raises(OSError, match="licence") as raised:
        pareto(host(simulate), space, **options)
    assert raised.value.best_so_far.nfev == 69
    assert raised.value.best_so_far.mask.any()
    result = pareto(host(simulate), space, state=raised.value.best_so_far.state, **options)
    x, values = result.front()
    assert result.nfev == 500 == len(calls) - 1
    assert values.shape == (20, 3)
    assert values.dtype == np.float64
    assert x["t"].min() >= 0.25
    assert set(x["metal"][1:]) == {"gold"}
    assert np.array_equal(values[:, 0], x["t"])
    assert pareto(host(simulate), space, state=result.state, **options).fun.shape == (20, 3)
    assert plots.fronts(result, labels="abc").axes[0].get_zlabel() == "c"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: pareto(jnp.sum, BOX), "use jaxpso.minimize"),
        (lambda: minimize(distances, BOX), "use jaxpso.pareto"),
        (lambda: minimize(lambda x: (x[0], x[1]), BOX), "use jaxpso.pareto"),
        (lambda: minimize(jnp.sum, BOX, "smpso"), "use it with jaxpso.pareto"),
        (lambda: pareto(distances, BOX, "pso"), "use it with jaxpso.minimize"),
        (lambda: pareto(distances, BOX, target=1.0), "a finite value for each objective"),
        (lambda: pareto(distances, BOX, objectives=3), "returned 2 values, where 3 were expected"),
        (lambda: pareto(lambda x: jnp.outer(x, x), BOX), "a vector of real numbers"),
        (lambda: jax.jit(lambda: pareto(host(distances), BOX))(), "needs objectives="),
        (lambda: jaxpso.studies.compare("pso", "zdt/1"), "several objectives"),
    ],
)
def test_errors_point_to_the_right_call(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_the_command_finds_out_that_a_function_returns_a_vector(command, tmp_path):
    (tmp_path / "two.py").write_text("def both(x):\n    return x[0] ** 2, (x[0] - 2) ** 2\n")
    line = "run two.py:both --dim 1 --bounds -5 5 --max-evals 1000"
    printed = json.loads(command(f"{line} --json"))
    assert printed["method"] == "smpso"
    assert -0.1 < np.min(x := printed["fronts"][0]["x"]) < np.max(x) < 2.1
    assert "10 of the 100 points" in command(line)
    assert "jaxpso.pareto" in command(f"{line} --method pso", status=2)
