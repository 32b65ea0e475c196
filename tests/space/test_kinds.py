"""Real, Integer, Choice and Bits. Every method meets them in test_contract.py."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import jaxpso
from jaxpso import AskTell, Bits, Choice, Integer, Problem, Real, Status, host, minimize
from jaxpso.space.variables import MixedBox

pytestmark = pytest.mark.usefixtures("as_a_user")
NUMBERS = {"rate": Real(1e-5, 1e5, log=True), "n": Integer(0, 4), "gauge": Choice([0.5, 0.8, 1.25]), "on": Bits(3)}
WORDS = NUMBERS | {"kind": Choice(["a", None, (1, 2), len])}
START = {"rate": 3.0, "n": 1, "gauge": 0.8, "on": [True, False, True], "kind": (1, 2)}


def cost(x, costs=(5.0, 3.0, 1.0, 0.0, 2.0)):
    xp = jnp if isinstance(x["n"], jax.Array) else np
    return (xp.log10(x["rate"]) + 3) ** 2 + xp.asarray(costs)[x["n"]] + (x["gauge"] - 0.8) ** 2 + (~x["on"]).sum(-1)


def assert_solved(x):
    assert x["n"] == 3
    assert x["on"].all()
    assert np.isclose(x["gauge"], 0.8)
    assert np.isclose(x["rate"], 1e-3, rtol=0.02)


def drawn(kind, rows=60_000):
    """Its values at points spread evenly over the box that a swarm sees."""
    problem = Problem(host(len), kind)
    margin = 0 if problem.integral is None else 0.5
    points = np.random.default_rng(0).uniform(problem.lower - margin, problem.upper + margin, (rows, problem.dim))
    return kind.decode(np.round(points) if margin else points)


def test_every_decade_octave_and_whole_number_gets_an_equal_share():
    for places in (
        np.floor(np.log10(drawn(Real(1e-5, 1e5, log=True)))) + 5,
        np.floor(np.log2(drawn(Integer(1, 1023, log=True)))),
        drawn(Integer(-3, 6)) + 3,
    ):
        counts = np.bincount(places.astype(int))
        assert len(counts) == 10
        assert stats.chisquare(counts).pvalue > 1e-3


@pytest.mark.parametrize("options", [3, 7])
def test_an_unordered_choice_has_no_ends_and_no_neighbours_even_where_keys_tie_at_the_bounds(options):
    kind = Choice(range(options))
    generator = np.random.default_rng(1)
    keys = np.clip(generator.normal(128, 150, (40_000, options)), 0, 255).round()
    before = kind.index(keys)
    after = kind.index(np.clip(keys + generator.normal(0, 60, keys.shape), 0, 255).round())
    np.testing.assert_allclose(np.bincount(before) / len(keys), 1 / options, rtol=0.15)
    steps = np.bincount((after - before)[after != before] % options)[1:]
    np.testing.assert_allclose(steps / steps.sum(), 1 / (options - 1), rtol=0.15)
    assert np.array_equal(jax.jit(kind.index)(keys), before)


@given(st.integers(1, 100), st.integers(0, 100_000), st.floats(0, 1), st.sampled_from([np.float32, np.float64]))
def test_a_start_decodes_to_itself(low, span, share, dtype):
    value = low + round(share * span)
    space = MixedBox([kind(low, low + span, log=True) for kind in (Integer, Real)])
    whole, real = space.variables.decode(space.variables.encode([value, value])[0].astype(dtype))
    assert whole == value
    assert whole.dtype.kind == "i"
    assert real == pytest.approx(value, rel=2e-6)


def test_a_log_range_holds_its_ends_in_float32_and_keeps_its_slope_there():
    kind = Real(1e-5, 0.3, log=True).in_precision("x", np.dtype(np.float32))
    values, slopes = jax.vmap(jax.value_and_grad(kind.decode))(np.log(np.float32([[0.999999e-5], [0.3000001]])))
    assert 1e-5 <= float(values[0]) < float(values[1]) <= 0.3
    np.testing.assert_allclose(slopes[:, 0], values, rtol=1e-5)


@jax.enable_x64(True)
def test_an_integer_indexes_and_the_polish_refines_a_log_scale_under_a_constraint(compilations):
    def solve(space):
        limit = optimize.LinearConstraint([0, 1, 0, 0, 0, 0], ub=3)  # the leaves are in the order of their names
        return minimize(cost, space, "pso", 3000, constraints=limit, polish=True, runs=2).best()

    result = solve(NUMBERS)
    assert_solved(result.x)
    assert result.fun < 1e-20
    assert result.x["n"].dtype.kind == "i"
    assert result.x["on"].dtype == bool
    compilations.clear()
    other = solve(NUMBERS | {"rate": Real(1e-2, 10, log=True), "gauge": Choice([0.1, 0.7, 3.0]), "n": Integer(0, 2)})
    assert not compilations
    assert (other.x["rate"], other.x["gauge"], other.x["n"]) == pytest.approx((1e-2, 0.7, 2))


def test_traced_ranges_and_starts_and_a_bad_one():
    def solve(low, start):
        space = Real(low, 10.0, log=True), Choice(jnp.array([1.0, 2.0, 3.0]) * low)
        result = minimize(lambda x: x[0] + x[1], space, "pso", 600, x0=(5.0, start))
        return result.fun, result.status

    fun, status = jax.jit(jax.vmap(solve))(jnp.array([0.5, 0.0, 0.5]), jnp.array([1.0, 0.0, 0.7]))
    assert fun[0] == pytest.approx(1)
    assert status.tolist() == [Status.MAX_EVALS, Status.INVALID, Status.INVALID]


def test_a_host_function_gets_pythons_own_values_and_the_result_has_them(as_a_user):
    seen = []

    def simulate(x):
        seen.append(x)
        return cost(x) + 100 * (x["kind"] is not len)

    result = minimize(host(simulate), WORDS, "pso", 3000, x0=START, runs=2)
    assert [type(seen[0][name]) for name in ("rate", "n", "gauge")] == [float, int, float]
    assert seen[0]["kind"] == (1, 2)
    assert result.x["kind"].tolist() == [len, len]
    assert "len" in str(result)
    assert_solved(result.best().x)
    alone = minimize(host(simulate), WORDS, "pso", 40, x0=[START, result.best().x])
    assert alone.x["kind"] is len
    assert alone.fun == simulate(alone.x) == pytest.approx(result.fun.min(), abs=1e-12)


def test_ask_and_tell_across_a_pickle():
    search = AskTell(WORDS, "pso", 2000, x0=START)
    assert search.ask()["kind"][0] == (1, 2)
    while not search.done:
        points = search.ask()
        search.tell(cost(points) + [kind != "a" for kind in points["kind"]])
        search = pickle.loads(pickle.dumps(search)) if search.result.nit == 5 else search
    assert_solved(search.result.x)
    assert search.result.x["kind"] == "a"


def test_the_default_packs_a_knapsack_within_two_per_cent():
    values, weights = np.random.default_rng(5).integers(1, 101, (2, 70))
    room = weights.sum() // 3
    best = optimize.milp(-values, constraints=optimize.LinearConstraint(weights, ub=room), integrality=1, bounds=(0, 1))
    result = minimize(
        lambda x: -values @ x, Bits(70), max_evals=30_000, constraints=lambda x: weights @ x - room, runs=3
    )
    assert np.all(result.x @ weights <= room)
    assert np.all(result.x @ values >= -0.98 * best.fun)


@pytest.mark.parametrize(
    ("space", "options", "message"),
    [
        ({"a": Choice([])}, {}, r"x\['a'\] is a Choice with no values"),
        ({"a": [Bits(2), Real(0, 1, log=True)]}, {}, r"x\['a'\]\[1\] is from 0 to 1, but a log scale"),
        ({"a": Integer(0, 9, log=True)}, {}, r"x\['a'\] .* above 0"),
        ({"a": Integer(0.5, 3)}, {}, r"x\['a'\] .* whole numbers"),
        ({"a": Real(2, 1)}, {}, r"x\['a'\] .* reversed"),
        ({"a": Choice([1, 2, 4])}, {"x0": {"a": 3}}, r"x\['a'\] is 3, which is not among its choices"),
        ({"a": Integer(1, 4)}, {"x0": {"a": 2.5}}, r"x\['a'\] is 2.5, not a whole number from 1 to 4"),
        ({"a": Bits(2)}, {"x0": {"b": [0, 1]}}, "x0 does not match"),
        ({"a": Choice(["red", "blue"])}, {}, r"x\['a'\] .* not numbers.* jaxpso.host"),
        ({"a": Bits(2), "b": (0, 1)}, {}, r"x\['b'\].* must be a Real"),
        ({"a": Bits(2)}, {"integrality": True}, "use Integer"),
        ({"a": Choice(range(10_001))}, {}, r"x\['a'\] has 10,001 values"),
    ],
)
def test_errors_name_the_variable(space, options, message):
    with pytest.raises(ValueError, match=message):
        minimize(lambda x: 0.0, space, **options)


def test_a_study_file_has_them_and_notices_a_changed_choice(command, tmp_path):
    (tmp_path / "model.py").write_text(
        "def loss(x):\n    return x['n'] + x['rate'] + (x['word'] != '2') + x['on'].sum()\n"
    )
    text = """methods = ["pso", "random_search"]\nruns = 2\nmax_evals = 400\nout = "out"
    [[problems]]\nfunction = "model.py:loss"\nhost = true\n[problems.variables]
    rate = { Real = ["1e-3", 1], log = true }\nn = { integer = [1, 3] }\non = { bits = 2 }
    word = { choice = ["1", "true", "2"] }"""
    (tmp_path / "study.toml").write_text(text)
    command("compare study.toml")
    for cell in jaxpso.studies.load(tmp_path / "out").cells.values():  # n, on, on, rate, and the word's index
        np.testing.assert_allclose(cell.x, [[1, 0, 0, 1e-3, 2]] * 2, atol=0.02)
    (tmp_path / "study.toml").write_text(text.replace('"true"', '"false"'))
    assert "variables" in command("compare study.toml", status=2)
    (tmp_path / "study.toml").write_text(text.replace("[1, 3]", "3"))
    assert "variable 'n': integer must be [low, high]" in command("compare study.toml", status=2)
