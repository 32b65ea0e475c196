"""More runs, dimensions and traces in a folder that exists."""

import numpy as np

from jaxpso import studies
from jaxpso.studies import plots
from jaxpso.studies.results import OF_RUNS
from jaxpso.studies.running import cells

STUDY = {"methods": ["pso", "random_search"], "problems": ["bbob/1"], "dim": 2, "max_evals": 200}


def test_more_runs_compute_only_the_new_ones_and_equal_a_fresh_study(tmp_path, monkeypatch, no_report):
    fresh = studies.compare(runs=3, traces=True, **STUDY)
    computed = []
    joined = cells._append_runs
    monkeypatch.setattr(cells, "_append_runs", lambda old, new: computed.append(len(new.value)) or joined(old, new))
    studies.compare(runs=2, traces=True, out=tmp_path, **STUDY)
    grown = studies.compare(runs=3, out=tmp_path, **STUDY)
    assert computed == [1, 1]
    assert len(studies.compare(runs=1, out=tmp_path, **STUDY)["pso", "bbob/1"].value) == 1
    for key, cell in fresh.cells.items():
        for name in (*OF_RUNS, "traces"):
            np.testing.assert_equal(getattr(studies.load(tmp_path)[key], name), getattr(cell, name))
    speed = plots.swarm_trace(grown, "bbob/1", "speed").axes[0].lines[0].get_ydata()
    assert speed.tolist() == np.median(fresh["pso", "bbob/1"].traces["speed"], axis=0).tolist()


def test_another_dimension_keeps_the_first_and_each_gets_its_ranks(tmp_path, cells_run):
    first = studies.compare(runs=3, out=tmp_path, **STUDY)
    both = studies.compare(runs=3, out=tmp_path, **STUDY | {"dim": [2, 5]})
    assert {problem for _, problem in cells_run[2:]} == {"bbob/1 5-D"}
    assert list(both.by_dim()) == [2, 5]
    assert both["pso", "bbob/1 2-D"].value.tolist() == first["pso", "bbob/1"].value.tolist()
    tables = (tmp_path / "tables.md").read_text("utf-8")
    assert all(f"## Standings, {dims}\n" in tables for dims in ("2-D", "5-D", "2-D and 5-D"))
    assert list(plots.growth(both).axes[0].lines[0].get_xdata()) == [2, 5]
