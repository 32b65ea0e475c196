"""Study folders, study files and reports."""

import csv
import errno
import json
import os
import shutil
import socket
import subprocess
import sys
import time

import jax.numpy as jnp
import numpy as np
import pytest
from support import ROOT, python

import jaxpso
from jaxpso import studies
from jaxpso.studies import plots, runner, store
from jaxpso.studies.study import make_study
from jaxpso.studies.study_file import read_study_file

pytestmark = pytest.mark.xdist_group("studies")

SIZE = {"dim": 2, "runs": 3, "max_evals": 400}
METHODS, PROBLEMS = ["pso", "original_pso"], ["sphere", "ackley"]
COMMAND = ["-m", "jaxpso", "compare", "--methods", ",".join(METHODS), "--problems", ",".join(PROBLEMS)]
COMMAND += ["--dim", "2", "--runs", "3", "--max-evals", "400", "--out"]


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    studies.compare(METHODS, PROBLEMS, out=folder, **SIZE)
    return folder


@pytest.fixture
def folder(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "copy")


@pytest.fixture
def cells_run(monkeypatch):
    keys, run_cell = [], runner.run_cell
    monkeypatch.setattr(runner, "run_cell", lambda study, key, *more: keys.append(key) or run_cell(study, key, *more))
    return keys


def rows(folder):
    with (folder / "runs.csv").open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_a_cell_is_one_call_of_minimize(finished):
    problem, cell = jaxpso.problems.get("ackley", 2), studies.load(finished)["pso", "ackley"]
    np.testing.assert_allclose(cell.value, jaxpso.minimize(problem.fun, problem.bounds, "pso", 400, runs=3).fun)
    listed = [float(row["value"]) for row in rows(finished) if (row["method"], row["problem"]) == ("pso", "ackley")]
    assert listed == cell.value.tolist() and len(rows(finished)) == 12
    assert {"seed", "versions", "device"} <= cell.about.keys()


def test_a_folder_of_format_1_opens_whole_and_can_be_continued(tmp_path, cells_run):
    folder = shutil.copytree(ROOT / "tests/data/format-1", tmp_path / "old")
    recorded = rows(folder)
    results = studies.compare(METHODS, PROBLEMS, out=folder, **SIZE)
    assert not cells_run and rows(folder) == recorded and results["pso", "sphere"].x.shape == (3, 2)


def test_only_new_or_damaged_cells_are_run(folder, cells_run):
    next((folder / "cells").glob("pso--ackley*")).write_bytes(b"PK torn")
    before = rows(folder)
    studies.compare(["pso", {"name": "pso", "label": "slow", "inertia": 0.5}], PROBLEMS, out=folder, **SIZE)
    assert sorted(cells_run) == [("pso", "ackley"), ("slow", "ackley"), ("slow", "sphere")]
    assert [row for row in rows(folder) if row["method"] != "slow"] == before


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"runs": 4}, "runs is 3"),
        ({"seed": 1}, "seed"),
        ({"dim": 3}, "dim is 2"),
        ({"methods": jaxpso.pso(inertia=0.1)}, "inertia"),
    ],
)
def test_other_settings_are_refused_and_nothing_is_touched(folder, change, cause):
    def contents():
        return {path: path.read_bytes() for path in folder.rglob("[!.]*.*")}

    before = contents()
    with pytest.raises(ValueError, match=f"different settings.*{cause}"):
        studies.compare(**{"methods": METHODS, "problems": PROBLEMS, "out": folder} | SIZE | change)
    assert contents() == before


def test_an_edited_function_is_refused(tmp_path):
    studies.compare("pso", {"mine": {"function": jnp.sum, "bounds": [0, 1]}}, out=tmp_path, **SIZE)
    with pytest.raises(ValueError, match="another function"):
        studies.compare("pso", {"mine": {"function": jnp.prod, "bounds": [0, 1]}}, out=tmp_path, **SIZE)


def test_a_later_format_and_a_foreign_folder_are_refused(folder):
    (folder / "study.json").write_text(json.dumps({"format": store.FORMAT + 1}))
    with pytest.raises(ValueError, match="upgrade"):
        studies.load(folder)
    (folder / "study.json").unlink()
    with pytest.raises(ValueError, match="would be overwritten"):
        studies.compare(METHODS, PROBLEMS, out=folder, **SIZE)


def test_a_second_study_on_one_folder_is_refused(folder):
    with store.Folder(folder).locked():
        assert "another study is running" in python(*COMMAND, folder, status=2).stderr


def test_a_killed_study_goes_on_and_ends_with_the_same_numbers(finished, tmp_path):
    kept = {}
    for cells, pause in enumerate(np.random.default_rng(0).uniform(0, 0.2, 2), start=1):
        with subprocess.Popen([sys.executable, *COMMAND, tmp_path], stderr=subprocess.DEVNULL) as study:
            while len(list(tmp_path.glob("cells/*.npz"))) < cells and study.poll() is None:
                time.sleep(0.01)
            time.sleep(pause)
            study.kill()
        kept |= {path: path.stat().st_mtime_ns for path in tmp_path.glob("cells/*.npz") if path not in kept}
        assert len(studies.load(tmp_path).cells) == len(kept) >= cells
    studies.compare(METHODS, PROBLEMS, out=tmp_path, **SIZE)
    assert rows(tmp_path) == rows(finished) and all(path.stat().st_mtime_ns == at for path, at in kept.items())


def test_a_full_disk_loses_only_the_cells_in_flight(finished, tmp_path, monkeypatch):
    room = iter(range(3))  # for the manifest and two cells

    def fsync(descriptor):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space left.*cells are kept"):
        patch.setattr(os, "fsync", fsync)
        studies.compare(METHODS, PROBLEMS, out=tmp_path, **SIZE)
    assert len(studies.load(tmp_path).cells) == len(list((tmp_path / "cells").iterdir())) == 2
    studies.compare(METHODS, PROBLEMS, out=tmp_path, **SIZE)
    assert rows(tmp_path) == rows(finished)


def test_two_hosts_share_a_study(finished, tmp_path):
    isolated = ["unshare", "--map-root-user", "--net"]
    if not shutil.which("unshare") or subprocess.run([*isolated, "true"], capture_output=True).returncode:
        pytest.skip("this machine cannot make a network namespace")
    launcher = f"""
import fcntl, socket, struct, subprocess, sys
fcntl.ioctl(socket.socket({socket.AF_INET}), 0x8914, struct.pack("16sH22x", b"lo", 1))  # bring loopback up
hosts = [subprocess.Popen([*sys.argv[1:], "--distributed", "127.0.0.1:7700", "2", i]) for i in "01"]
sys.exit(any([host.wait(240) for host in hosts]))
"""
    environment = {name: value for name, value in os.environ.items() if "proxy" not in name.lower()}
    command = [*isolated, sys.executable, "-c", launcher, sys.executable, *COMMAND, tmp_path]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 0 and done.stdout.count("Report:") == 1, done.stderr
    assert rows(tmp_path) == rows(finished)


STUDY = """\
dim = 2
runs = 3
max_evals = 2e5
problems = ["sphere", { label = "mine é", function = "mine.py:cost", bounds = [-1, 1] }]

[[methods]]
name = "pso"
label = "ring"
topology = "ring"
inertia = [0.9, 0.4]
"""


def described(path, content):
    (path / "mine.py").write_text("def cost(x):\n    return x[0]\n")
    (path / "study.toml").write_bytes(content)
    return make_study(**read_study_file(path / "study.toml")).describe()


@pytest.mark.parametrize(
    "content",
    [
        STUDY.encode("utf-8-sig"),
        STUDY.encode("utf-16"),
        STUDY.encode("utf-16-le"),
        STUDY.replace("\n", "\r\n").encode("utf-16"),
        STUDY.replace("2e5", '"200000"').replace("max_evals", "Max-Evals").encode(),
        STUDY.replace('"pso"', '"PSO"').replace("sphere", "Sphere").replace('gy = "ring', 'gy = "Ring').encode(),
    ],
    ids=["bom", "utf-16", "utf-16-unmarked", "windows", "spelling", "case"],
)
def test_a_study_file_as_people_save_it(tmp_path, content):
    clean = described(tmp_path, STUDY.encode())
    assert described(tmp_path, content) == clean and clean["settings"]["max_evals"] == 200_000
    assert list(clean["problems"]) == ["sphere", "mine é"] and clean["methods"]["ring"]["inertia"]["end"] == 0.4


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("runs", "rusn", "did you mean 'runs'"),
        ("topology", "topolgy", "did you mean 'topology'"),
        ("bounds", "bonds", "did you mean 'bounds'"),
        ("2e5", "2.5", "max_evals must be a whole number"),
        ("runs = 3", "runs = 1e9", "GiB"),
        ("dim = 2", "dim = 2e9", "GiB"),
        (":cost", ":cots", "did you mean 'cost'"),
        ("= 3", "3", "line 2"),
    ],
)
def test_a_bad_study_file(tmp_path, old, new, message):
    with pytest.raises((ValueError, TypeError, MemoryError), match=message):
        described(tmp_path, STUDY.replace(old, new).encode())


def test_labels_stay_text(tmp_path):
    labels = ["<script>alert(1)</script>", r"=1+1 $\oops{ 50% a_b|c", "../../up"]
    results = studies.compare(dict.fromkeys(labels, "pso"), {"{{7*7}} & co": "sphere"}, out=tmp_path / "in", **SIZE)
    page, latex = ((tmp_path / "in" / name).read_text("utf-8") for name in ("report.html", "tables.tex"))
    assert list(results.methods) == labels and [path.name for path in tmp_path.iterdir()] == ["in"]
    assert "<script" not in page and "&lt;script&gt;" in page and "{{7*7}} &amp; co" in page
    assert r"=1+1 \$\textbackslash{}oops\{ 50\% a\_b\textbar{}c" in latex
    assert {row["method"] for row in rows(tmp_path / "in")} == {labels[0], "'" + labels[1], labels[2]}


def test_the_report_is_self_contained_and_can_be_made_again(folder):
    page = (folder / "report.html").read_text("utf-8")
    (folder / "report.html").unlink()
    assert studies.report(folder).read_text("utf-8") == page
    assert page.count('src="data:image/png') == page.count("src=") == 3 and "http" not in page.split("base64")[0]


def test_plots_draw_the_studys_numbers(finished):
    results = studies.load(finished)
    median = plots.convergence(results, "ackley").axes[0].lines[0].get_ydata()
    assert median[-1] == np.median(results["pso", "ackley"].value)
    assert plots.solution_quality(results, "ackley").axes[0].lines[0].get_ydata()[-1] == 1
    assert plots.run_lengths(results, "ackley", target=30.0).axes[0].lines[0].get_xdata()[0] == 1
    assert sum(bar.get_width() for bar in plots.ranks(results).axes[0].patches) == 3


def test_traces_and_an_animation_that_shows_each_swarm_once(tmp_path):
    problem, history = jaxpso.problems.get("ackley", 2), jaxpso.History([1, 2, 40, 80, 120], positions=True)
    result = jaxpso.minimize(problem.fun, problem.bounds, "pso", 120, history=history)
    assert "inertia" in [ax.get_ylabel() for ax in plots.traces(result).axes]
    animation = plots.animate(result, problem.bounds, problem.fun)
    animation.save(tmp_path / "swarm.gif", writer="pillow")
    assert (tmp_path / "swarm.gif").read_bytes().startswith(b"GIF") and list(animation.new_frame_seq()) == [2, 3, 4]
