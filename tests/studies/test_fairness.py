"""Cells of another function are not taken, rivals get the same information, and every baseline ends."""

import datetime
import pathlib
import socket
import types

import numpy as np
import pytest
import scipy.interpolate
import scipy.sparse
from scipy.optimize import NonlinearConstraint

import jaxpso
from jaxpso import Bits, Status, host, studies
from jaxpso.runtime import progress
from jaxpso.studies.reading.study import make_study
from jaxpso.studies.reporting import standings
from jaxpso.studies.reporting.verdict import verdict
from jaxpso.studies.running.comparing import find_difference

DATA = {
    "namespace": lambda n: types.SimpleNamespace(floor=n),
    "set": lambda n: {"a", "b", n},
    "range": range,
    "path": lambda n: pathlib.Path(f"/data/{n}/table.csv"),
    "a path as text": lambda n: f"/data/{n}/table.csv",
    "date": lambda n: datetime.date(2020, 1, n),
    "spline": lambda n: scipy.interpolate.CubicSpline([0, 1, 2], [0, n, 0]),
    "sparse": lambda n: n * scipy.sparse.eye_array(3).tocsr(),
    "a number or its text": lambda n: [1, "1"][n - 1],
    "nesting": lambda n: [[1, [2]], [[1], 2]][n - 1],
}


def loss(x, config):
    return float(x @ x)


def described(config):
    task = {"function": host(loss), "bounds": [-5, 5], "dim": 2, "args": (config,)}
    return make_study(["pso"], [task]).describe()["problems"]


@pytest.mark.parametrize("label", DATA)
def test_other_data_is_another_problem_and_equal_data_the_same(label):
    first, again, other = (described(DATA[label](n)) for n in (1, 1, 2))
    assert find_difference(first, again) is None
    assert "another function" in find_difference(first, other)


def test_what_cannot_be_seen_into_counts_as_different():
    with socket.socket() as unopened:
        assert "cannot be compared" in find_difference(described(unopened), described(unopened))


def test_a_suite_is_a_black_box_unless_asked_and_gradients_are_marked(no_report):
    def study(problem, **options):
        return studies.compare(["hybrid_pso", "pso"], [problem], dim=8, runs=3, max_evals=100, **options)

    plain = study("sphere")
    asked = study("sphere", gradients=True)
    assert asked.medians()[0, 0] < 1e-9 < plain.medians()[0, 0]
    assert "gradients" not in verdict(plain).reason
    assert "gradients" not in standings.standings(plain).plain()
    for results in asked, study({"function": jaxpso.problems.get("sphere", 8).fun, "bounds": [-1, 2]}):
        assert "given to: hybrid_pso on 1 of 1 problems." in verdict(results).reason
        assert "gradients" in standings.standings(results).plain()
        assert not results.had_gradients("pso")


def test_the_bar_promises_no_time_while_it_has_seen_only_compiling(capsys, monkeypatch):
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    for share in 0.02, 0.5:
        with progress.reporter(True) as report:
            report(share)
        assert ("left" in capsys.readouterr().err) == (share == 0.5)


ENDLESS = {
    "barred": {"constraints": NonlinearConstraint(lambda x: x[0], 9, 10, keep_feasible=True)},
    "NaN": {"constraints": lambda x: x[0] * np.nan},
    "infinite": {"constraints": lambda x: np.inf + x[0]},
    "two bits": {"bounds": Bits(2), "constraints": lambda b: 3 - b.sum()},
}


@pytest.mark.parametrize("label", ENDLESS)
def test_baselines_end_where_nothing_is_feasible(label, no_report, in_float32, monkeypatch):
    monkeypatch.setattr("jaxpso.studies.running.counted._MAX_IDLE_POINTS", 500)
    task = {"function": lambda x: 1.0 * x.sum(), "bounds": [(0, 1)] * 2} | ENDLESS[label]
    results = studies.compare(["random_search", "cma", "scipy_de"], [task], runs=1, max_evals=2000)
    assert not results.failures
    assert len(results.cells) == 3
    for cell in results.cells.values():
        assert cell.nfev == 2000 * (label != "barred")
        assert cell.status in (Status.INFEASIBLE, Status.NO_FINITE_VALUE)
