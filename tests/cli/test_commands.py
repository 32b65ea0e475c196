import csv
import json
import re

import pytest
from support import python

import jaxpso
from jaxpso.studies.papers.protocols import PROTOCOLS


def test_list(command):
    assert all(name in command("list") for name in ("tad_pso", "rastrigin", "cec2017/30"))
    assert json.loads(command("list --json"))["methods"] == list(jaxpso.METHODS)


def test_run_is_minimize_in_float64(command):
    line = "run cec2017/5 --dim 10 --method PSO --set topology=ring --runs 3 --max-evals 2e3 --seed 4"
    problem = jaxpso.problems.get("cec2017/5", 10)
    printed = json.loads(command(line + " --json"))
    expected = jaxpso.minimize(problem.fun, problem.bounds, jaxpso.pso(topology="ring"), 2000, runs=3, seed=4)
    assert printed["fun"] == expected.fun.tolist()
    assert printed["precision"] == "float64"
    assert f"{printed['best']:.7g}" in command(line)


@pytest.mark.parametrize("flag", ["--float32", "--host"])
def test_run_takes_a_function_from_a_file(command, flag):
    printed = json.loads(command(f"run mine.py:bowl --dim 2 --bounds -5 5 --method pso --max-evals 4000 --json {flag}"))
    assert printed["x"] == pytest.approx([1, 1], abs=1e-3)
    assert (printed["precision"] == "float32") == ("32" in flag)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run spere", "did you mean 'sphere'"),
        ("run mine.py:bowl --dim 2", "--bounds"),
        ("run mine.py:bowl --dim 2 --bounds 5 -5", "reversed"),
        ("run nowhere.py:f --dim 2 --bounds 0 1", "no Python file"),
        ("compare --methods pso --problems sphere", "--out"),
        ("compare --methods pso fips --problems sphere --out o", "with commas"),
        ("compare --methods mine.py:bowl --problems sphere --out o", "bowl"),
        ("run sphere --method cma", "only a study"),
        ("report nowhere", "not a study folder"),
        ("reproduce aspo", "did you mean 'apso'"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(command, line, message):
    error = command(line, status=2)
    assert message in error
    assert error.count("\n") == 1


def test_one_failing_cell_does_not_end_the_rest_and_the_status_says_so(command, tmp_path):
    line = "compare --methods pso --problems mine.py:broken,mine.py:bowl --host --bounds 0 2 --dim 2 --runs 2"
    assert "pso failed on mine.py:broken: IndexError" in command(f"{line} --max-evals 80 --out out", status=1)
    assert list(jaxpso.studies.load("out").cells) == [("pso", "mine.py:bowl")]
    assert "IndexError" in (tmp_path / "out/report.html").read_text("utf-8")


@pytest.mark.parametrize("problem", ["--problems sphere", "study.toml"])
def test_compare_takes_bounds_as_run_does_and_prints_json(command, tmp_path, problem):
    (tmp_path / "study.toml").write_text('problems = [{ function = "mine.py:bowl", bounds = [-5, 5], optimum = 0 }]')
    line = f"compare {problem} --methods pso --dim 2 --runs 2 --max-evals 400 --bounds 2 3 --out out --json"
    (cell,) = json.loads(command(line))["cells"]
    assert cell["median_value"] == (8 if "sphere" in problem else 2)
    assert cell["median_error"] is None


@pytest.mark.parametrize("start", ["run", "compare --methods pso --out out --problems"])
def test_numpy_code_is_told_the_flag(command, tmp_path, start):
    (tmp_path / "plain.py").write_text("import math\ndef wave(x):\n    return math.sin(x[0])\n")
    error = command(f"{start} plain.py:wave --dim 2 --bounds 0 1", status=2 if start == "run" else 1)
    assert "pass --host" in error
    assert "jaxpso.host" not in error


def test_the_module_runs_and_keeps_a_compilation_cache(tmp_path, monkeypatch):
    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR", raising=False)
    line = ["-m", "jaxpso", "run", "sphere", "--dim", "2", "--method", "pso"]
    assert "20,000 evaluations" in python(*line, XDG_CACHE_HOME=str(tmp_path)).stdout
    assert list((tmp_path / "jaxpso").iterdir())


def test_reproduce_sets_ours_beside_the_paper(command, tmp_path):
    printed = command("reproduce apso --experiments main --methods apso --problems sphere --runs 4 --out out")
    with (tmp_path / "out/comparison.csv").open() as file:
        mean, effort, success = csv.DictReader(file)
    assert float(mean["published"]) == 1.45e-150
    assert float(mean["ours"]) < 1e-140
    assert float(effort["ours"]) == pytest.approx(7074, rel=0.2)
    assert float(success["ours"]) == 100
    assert "100% of 1 cells agree" in printed
    assert "Zhan" in (tmp_path / "out/report.html").read_text("utf-8")


def test_help_answers_without_jax():
    done = python("-X", "importtime", "-m", "jaxpso", "reproduce", "--help")
    assert all(paper in done.stdout for paper in PROTOCOLS)
    assert "argparse" in done.stderr
    assert not re.search(r"\| +(jax|numpy)$", done.stderr, re.MULTILINE)


@pytest.mark.parametrize("place", ["", "gs://bucket/cache"])
def test_a_cache_that_is_switched_off_or_remote_makes_no_folder(place, tmp_path):
    script = (
        "import jax, jaxpso.cli as c; c._keep_compiled_programs(); print(jax.config.jax_compilation_cache_dir or '')"
    )
    done = python("-c", script, cwd=tmp_path, JAX_COMPILATION_CACHE_DIR=place, XDG_CACHE_HOME=str(tmp_path))
    assert done.stdout == f"{place}\n"
    assert not list(tmp_path.iterdir())
