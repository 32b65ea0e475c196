import json
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from variants import Mine, Walker

import jaxpso
from jaxpso.studies import compare, load, report
from jaxpso.studies.reporting.drawing import style
from jaxpso.studies.reporting.problem_tables import mean_table

METHODS = {
    "good": jaxpso.pso(inertia=0.4),
    "Mine_1%": jaxpso.pso(),
    "twin": jaxpso.pso(),
    "bad": jaxpso.pso(inertia=1.2),
}
STUDY = {"problems": ["sphere", "rosenbrock"], "dim": 4, "runs": 12, "max_evals": 2000, "error_floor": 0}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("control")
    compare(METHODS, **STUDY, control="mine_1%", out=path)
    return path


def test_the_signs_are_those_of_rank_sum_tests_against_the_control(folder):
    results = load(folder)
    table = mean_table(results)
    assert table.title.startswith("Mean error against Mine_1%")
    signs = {method: [str(row[place])[-1] for row in table.rows[:2]] for place, method in enumerate(METHODS, 1)}
    assert (signs["good"][0], signs["twin"], signs["bad"]) == ("+", ["=", "="], ["-", "-"])
    assert stats.mannwhitneyu(results.errors("good", "sphere"), results.errors("Mine_1%", "sphere")).pvalue < 0.05 / 3
    assert table.rows[2][0] == "+ / = / -"
    assert table.rows[2][2:] == ["", "0 / 2 / 0", "0 / 0 / 2"]
    errors = results.errors("bad", "sphere")
    assert str(table.rows[0][4]) == f"{errors.mean():.3g} ({errors.std(ddof=1):.3g}) -"


def test_every_table_is_against_it(folder):
    assert set(re.findall(r"against ([\w%]+)", (folder / "tables.md").read_text("utf-8"))) == {"Mine_1%"}


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="it needs LaTeX")
def test_the_latex_compiles(folder, tmp_path):
    subprocess.run(["pdflatex", "-halt-on-error", folder / "tables.tex"], cwd=tmp_path, check=True, capture_output=True)
    assert (tmp_path / "tables.pdf").exists()


def test_another_control_needs_no_run_and_figures_come_as_pdf(folder, tmp_path):
    copy = shutil.copytree(folder, tmp_path / "copy")
    report(copy, control="bad", pdf=True)
    assert "Mean error against bad" in (copy / "tables.tex").read_text("utf-8")
    figure = (copy / "figures/sphere--convergence.pdf").read_bytes()
    assert figure.startswith(b"%PDF")
    assert b"/Type3" not in figure


def test_lines_differ_without_their_colours(folder):
    results = load(folder)
    assert len({style(results, method)["linestyle"] for method in METHODS}) == len(METHODS)


def test_the_flag_and_the_file(command):
    Path("study.toml").write_text(
        'methods = ["pso", "random_search"]\nproblems = ["sphere"]\ncontrol = "random_search"'
    )
    line = "compare study.toml --dim 2 --runs 5 --max-evals 400 --out out"
    assert "against random_search" in command(line)
    assert json.loads(command(f"{line} --control pso --json"))["control"] == "pso"
    assert "did you mean 'pso'" in command(f"{line} --control psoo", status=2)


def test_data_shares_a_program_and_a_cells_time_leaves_out_compiling(compilations, monkeypatch):
    class Slow(Mine):
        def start(self, search):
            clock.append(1000)  # seconds, while it is traced
            return super().start(search)

    clock = []
    monkeypatch.setattr("jaxpso.studies.running.cells.time", type("Time", (), {"monotonic": lambda: sum(clock)}))
    options = {"problems": "sphere", "dim": 2, "runs": 2, "max_evals": 400}
    about = compare({"a": Slow(gap=20)}, **options)["a", "sphere"].about
    assert about["seconds"] == 0
    assert about["compile_seconds"] >= 1000
    compilations.clear()
    compare({"b": Slow(gap=1e9)}, **options)
    assert not compilations


def test_a_method_without_particles_is_traced_beside_one_with_them(tmp_path):
    results = compare([Walker(), "pso"], "sphere", dim=2, runs=3, max_evals=400, traces=True, out=tmp_path)
    assert not results.failures
    assert np.isnan(results["Walker", "sphere"].traces["speed"]).all()
    assert "Diversity" in (tmp_path / "report.html").read_text("utf-8")
