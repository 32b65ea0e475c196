"""Users' methods and problems in files, and noticing that they were edited."""

import json

import pytest

from jaxpso import studies
from jaxpso.studies.reading.study import make_study
from jaxpso.studies.reading.user_files import UserFiles
from jaxpso.studies.running.comparing import find_difference

MINE = '''\
import jax.numpy as jnp
import numpy as np
import jaxpso
import helper

CALLS, WEIGHTS = [], [1.0, 2.0]
DATA = {"centre": np.loadtxt(__file__.replace("mine.py", "centre.txt"))}

def pull(swarm, rows):
    return swarm.global_best - rows(swarm.position)

class Mine(jaxpso.SwarmMethod):
    """A docstring."""
    strength: float = 1.5

    def velocity(self, swarm, rows, search):  # a comment
        return self.strength * search.uniform(rows.size, search.dim) * pull(swarm, rows)

def traced(x):
    return jnp.where(jnp.abs(x - 0.5).max() < 1e-4, 0.0, jnp.sum((x - DATA["centre"]) ** 2))

def simulated(x):
    from deep import offset
    CALLS.append(x)
    return helper.norm(x * WEIGHTS) + offset

def limit(x):
    return 0.25 - x[0]

def reads(x):
    return float(open("centre.txt").read())

@jaxpso.studies.baseline
def corner(objective, seed):
    objective(objective.lower)
'''
FILES = {
    "mine.py": MINE,
    "centre.txt": "0.5",
    "helper.py": "def norm(x):\n    return (x**2).sum()\n",
    "deep.py": "offset = 3\n",
}
PROBLEMS = {
    "traced": {"function": "mine.py:traced", "bounds": [-1, 1], "constraints": "mine.py:limit"},
    "simulated": {"function": "mine.py:simulated", "bounds": [-1, 1], "host": True},
}


@pytest.fixture
def code(tmp_path):
    (tmp_path / "code").mkdir()
    for name, text in FILES.items():
        (tmp_path / "code" / name).write_text(text)
    return tmp_path / "code"


def edit(folder, old, new):
    (path,) = [folder / name for name, text in FILES.items() if old in text]
    path.write_text(FILES[path.name].replace(old, new))


@pytest.mark.parametrize(
    ("old", "new", "changed"),
    [
        ("search.dim) * pull", "1) * pull", {"Mine"}),
        ("swarm.global_best -", "swarm.personal_best -", {"Mine"}),
        ("1e-4, 0.0", "1e-4, -1.0", {"traced"}),
        ("0.25 - x", "0.26 - x", {"traced"}),
        ("(x**2)", "(x**4)", {"simulated"}),
        ("offset = 3", "offset = 4", {"simulated"}),
        ("[1.0, 2.0]", "[1.0, 3.0]", {"simulated"}),
        ("objective.lower", "objective.upper", {"corner"}),
        ("centre.txt", "0.5000001", {"traced"}),
        ("  # a comment", "\n\n", set()),
        ("A docstring", "Another", set()),
        ("float(open", "int(open", set()),
    ],
)
def test_an_edit_changes_what_reads_it_and_nothing_else(code, old, new, changed):
    def described(calls):
        with UserFiles(code) as files:
            study = make_study(["mine.py:Mine", "mine.py:corner"], PROBLEMS, dim=2, files=files)
            for _ in range(calls):
                study.tasks["simulated"].fun(study.tasks["simulated"].bounds.lower)
            parts = json.loads(json.dumps(study.describe()))
        return parts["methods"] | parts["problems"]

    before = described(0)
    (code / old).write_text(new) if old in FILES else edit(code, old, new)
    after = described(1)
    assert {name for name in before if find_difference(before[name], after[name])} == changed


def test_after_an_edit_a_study_is_refused_and_rerun_computes_only_the_changed_cells(
    code, command, cells_run, no_report
):
    line = "compare --methods pso,code/mine.py:Mine --problems sphere --dim 2 --runs 3 --max-evals 400 --out out"
    command(line)
    old = studies.load("out")["Mine", "sphere"].value.tolist()
    assert (
        json.loads(command("run sphere --method code/mine.py:Mine --dim 2 --runs 3 --max-evals 400 --json"))["fun"]
        == old
    )
    edit(code, "swarm.global_best - rows", "-swarm.global_best + rows")
    assert "--rerun" in command(line, status=2)
    command(f"{line} --rerun")
    assert cells_run[2:] == [("Mine", "sphere")]
    assert studies.load("out")["Mine", "sphere"].value.min() > max(old)
    assert studies.load("out/superseded/1")["Mine", "sphere"].value.tolist() == old


def test_from_another_folder_an_import_works_and_a_missing_file_gets_one_line(code, command, no_report):
    entries = ", ".join(
        f'{{ function = "mine.py:{name}", bounds = [0, 1], host = true }}' for name in ("simulated", "reads")
    )
    (code / "study.toml").write_text(f'methods = ["mine.py:corner", "random_search"]\nproblems = [{entries}]')
    error = command("compare code/study.toml --dim 2 --runs 2 --max-evals 10 --out out", status=1)
    (line,) = [line for line in error.splitlines() if line.startswith("jaxpso:")]
    assert "centre.txt" in line
    assert "Path(__file__).parent" in line
    assert "Traceback" not in error
    assert studies.load("out")["corner", "mine.py:simulated"].value.tolist() == [3, 3]
