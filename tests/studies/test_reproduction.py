import dataclasses
import json
import math

import numpy as np
import pytest

from jaxpso.studies import Cell, Results
from jaxpso.studies.papers import agreement, published
from jaxpso.studies.papers.agreement import SUCCESS, Check, Figure
from jaxpso.studies.papers.protocols import PROTOCOLS
from jaxpso.studies.papers.report import write_reproduction
from jaxpso.studies.running.store import Folder


@pytest.mark.parametrize(
    ("statistic", "ours", "theirs", "expected"),
    [
        ("mean error", (1e-9,), (1e-90,), "uninformative"),
        ("mean error", (2,), (1,), "agrees"),
        ("mean error", (2.1,), (1,), "worse"),
        ("mean error", (0.4,), (1,), "better"),
        ("mean error", (0,), (1e-7,), "better"),
        ("mean error", (11, 9, 9), (1, 16, 16), "agrees"),  # the standard error is 5
        ("mean error", (11.1, 9, 9), (1, 16, 16), "worse"),
        ("mean error", (11, 900, 9), (1,), "worse"),
        ("mean error", (math.nan,), (1,), "failed"),
        (SUCCESS, (100,), (100,), "uninformative"),
        (SUCCESS, (100,), (83.3,), "agrees"),
        (SUCCESS, (100,), (80,), "better"),
        (SUCCESS, (10,), (50,), "worse"),
    ],
)
def test_the_rule_for_a_published_cell(statistic, ours, theirs, expected):
    assert agreement.verdict(statistic, Figure(*ours), Figure(*theirs)) == expected


def apsos_table(ours):
    rows = [row for row in published.figures("apso", ("VI",)) if row["statistic"] == "mean"]
    errors = {
        (r["method"], r["problem"]): max(float(r["value"]) + 12569.4866 * (r["problem"] == "apso/7"), 0) for r in rows
    }
    return [Check("VI", "mean error", 1, *key, Figure(errors[key]), Figure(ours(errors, *key))) for key in errors]


def test_the_measure_tells_the_papers_methods_from_one_good_one_under_every_name():
    same = apsos_table(lambda errors, method, problem: errors[method, problem])
    assert agreement.score(same)[1:] == (1, 0)
    assert all(a == b for a, b in agreement.nearest(same).items())
    assert agreement.wrong_names(same).distance == pytest.approx(0.92, abs=0.01)
    one = apsos_table(lambda errors, method, problem: errors["APSO", problem])
    assert agreement.score(one).agreeing < 0.3
    assert set(agreement.nearest(one).values()) == {"APSO"}
    assert agreement.score(apsos_table(lambda *_: 0)).agreeing == 0


def made_up(experiment):
    """Results in which each method is better than the one before it, on two problems."""
    problems = experiment.problems[-2:]
    evals = np.unique([100, 1000, experiment.max_evals])
    described = {"dim": 2, "optimum": -1.0, "acceptance": None}

    def cell(place):
        best = np.outer([1, 1.1, 1.2], np.full(len(evals), 0.9**place)) - 1
        traces = dict.fromkeys(("speed", "diversity", "swarm_size", "psd"), best + 1) if experiment.traces else {}
        return Cell(
            best[:, -1], best, evals[[-1] * 3], np.ones(3, int), evals, best, np.empty(0), best, {}, None, traces
        )

    cells = {(method, problem): cell(place) for place, method in enumerate(experiment.methods) for problem in problems}
    settings = {"runs": 3, "max_evals": experiment.max_evals, "precision": "float64"}
    return Results(settings, dict.fromkeys(experiment.methods, {}), dict.fromkeys(problems, described), cells, {})


@pytest.mark.parametrize(
    ("paper", "expected"),
    [
        ("apso", "| GPSO | 2 / 0 / 0 | 7 / 5 / 0 |"),
        ("tad-pso", "| all, ours on 6 problems | 7.00† | 6.00† | 5.00† | 4.00† | 3.00 | 2.00 | 1.00 |"),
        ("mapso", "| 100.0 |\n| published | 19.0 |"),
        ("rsapso", "| 1e6, ours on 2 problems | 5.00† | 4.00 | 3.00 | 2.00 | 1.00 |"),
        ("thesis", "Qualities: restarts"),
    ],
)
def test_each_papers_summaries(paper, expected, tmp_path):
    known = {one.name: one for one in PROTOCOLS[paper]()}
    held = {name: made_up(one) for name, one in known.items() if not one.measure and name[-3:] != "-60"}
    checks = [check for name, results in held.items() for check in published.checks(paper, known[name], results)]
    write_reproduction(published.Outcomes(paper, known, held, {}, checks), tmp_path)
    assert expected in (tmp_path / "tables.md").read_text("utf-8")
    assert ("<img" in (tmp_path / "report.html").read_text("utf-8")) == (paper != "tad-pso")


def test_a_cell_that_failed_is_a_miss():
    main = PROTOCOLS["apso"]()[0]
    results = dataclasses.replace(made_up(main), cells={}, failures={("APSO", "apso/12"): "it broke"})
    assert [check.verdict for check in published.checks("apso", main, results)] == ["failed"] * 3


def test_the_swarm_follows_a_moving_optimum_and_its_factor_shows_the_jump(command, tmp_path):
    command("reproduce apso --experiments moving-optimum --problems 1 --runs 8 --out out")
    cell = json.loads((tmp_path / "out/moving-optimum.json").read_text())["cells"]["GPSO"]["apso/1"]
    np.testing.assert_allclose(np.median(cell["positions"], axis=1)[[2, 5]], [[-5, -5], [5, 5]], atol=0.1)
    assert np.mean(cell["factor"], axis=0).argmax() == 49
    assert "needs its full" in command("reproduce apso --experiments moving-optimum --max-evals 500", status=2)


@pytest.mark.parametrize("paper", PROTOCOLS)
def test_every_published_cell_belongs_to_its_protocol(command, paper):
    for experiment in PROTOCOLS[paper]():
        rows = published.figures(paper, experiment.tables)
        assert {row["table"] for row in rows} == set(experiment.tables)
        assert all(row["method"] in experiment.methods and row["problem"] in experiment.problems for row in rows)
    assert "Estimated time" in command(f"reproduce {paper} --quick --dry-run")


def test_the_estimate_counts_the_runs_that_a_folder_lacks(command, tmp_path):
    folder = Folder(tmp_path / "out/main")
    cells = made_up(PROTOCOLS["apso"]()[0]).cells
    for key, cell in cells.items():
        folder.write(key, cell)
    folder.file(("APSO", "apso/12")).write_bytes(b"PK torn")
    line = "reproduce apso --experiments main --problems 11,12 --out out --dry-run --runs"
    assert "1 cells and 6.0e+05 evaluations" in command(f"{line} 3")
    assert "16 cells and 7.0e+06 evaluations" in command(f"{line} 5")  # 15 cells lack two runs, and one all five
