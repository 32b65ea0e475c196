import numpy as np
import pytest
import scipy.optimize

import jaxpso
from jaxpso import Status, studies

BASELINES = ["random_search", "scipy_de", "cma"]


def spied(seen, fun=lambda x: ((x - 0.3) ** 2).sum()):
    return {"function": jaxpso.host(lambda x: seen.append(x) or fun(x)), "bounds": [-2, 3], "optimum": 0}


@pytest.mark.parametrize("name", BASELINES)
def test_the_records_are_those_of_the_points_that_were_evaluated(name):
    seen = []
    before = np.random.get_state()[1].tolist()
    cell = studies.compare(name, {"f": spied(seen)}, dim=3, runs=2, max_evals=203)[name, "f"]
    points = np.reshape(seen, (2, 203, 3))
    best = np.minimum.accumulate(((points - 0.3) ** 2).sum(-1), axis=1)
    assert np.all((points >= -2) & (points <= 3))
    assert cell.nfev.tolist() == [203, 203]
    assert best[0, -1] != best[1, -1]
    np.testing.assert_array_equal(cell.best, best[:, cell.evals - 1])
    assert cell.run_lengths(1.0).tolist() == (1 + np.argmax(best <= 1, axis=1)).tolist()
    assert np.all(cell.status == Status.MAX_EVALS)
    assert np.random.get_state()[1].tolist() == before


def test_scipy_de_tries_scipys_own_points():
    ours = []
    theirs = []
    studies.compare("scipy_de", {"f": spied(ours)}, dim=3, runs=1, max_evals=135)
    seed = np.random.default_rng(int(np.random.SeedSequence([0, 0]).generate_state(1)[0] >> 1))
    scipy.optimize.differential_evolution(spied(theirs)["function"], [(-2, 3)] * 3, maxiter=2, polish=False, seed=seed)
    np.testing.assert_array_equal(ours, theirs)


def test_all_take_constraints_integers_args_and_instances_and_the_tables_say_what_is_feasible(tmp_path):
    def cost(x, weight, centre):
        return weight * (x[0] - centre) ** 2 - x[1]

    mixed = {"function": cost, "bounds": [-5, 5], "args": [5.0], "instances": [1.2, -2.3], "integrality": [True, False]}

    def limit(slopes, offset):  # one program for both
        return {
            "constraints": {
                "type": "ineq",
                "fun": lambda x, *own: own[0] @ x + own[1],
                "args": (np.array(slopes), offset),
            }
        }

    problems = {"mixed": mixed | limit([0.0, -1.0], -3.0), "never": mixed | limit([1.0, 0.0], -9.0)}
    results = studies.compare(["pso", *BASELINES], problems, dim=2, runs=2, max_evals=1200, out=tmp_path)
    for method in results.methods:
        whole, limited = results[method, "mixed"].x.T
        assert whole.tolist() == [1, -2]
        assert np.all(limited <= -3)
        assert np.all(limited > (-3.5 if method == "random_search" else -3.001))
        assert np.all(results.errors(method, "never") == np.inf)
        assert results[method, "never"].violation.tolist() == [
            4,
            4,
        ]
    tables = (tmp_path / "tables.md").read_text("utf-8").split("## ")[1:]
    assert len(tables) > 5
    assert all("feasible" in table for table in tables)


@pytest.mark.parametrize(
    ("optimiser", "message"),
    [(lambda objective, seed: None, "without calling"), (lambda objective, seed: objective([1, 2, 3]), "2 numbers")],
)
def test_a_baseline_that_misuses_the_hook_fails_its_cell(optimiser, message):
    results = studies.compare({"mine": studies.baseline(optimiser)}, "sphere", dim=2, runs=1, max_evals=10)
    assert message in results.failures["mine", "sphere"]


def test_an_unknown_option_is_refused():
    with pytest.raises(TypeError, match="inertia"):
        studies.compare([{"name": "cma", "inertia": 0.5}], "sphere")
