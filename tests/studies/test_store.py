import errno
import json
import os
import shutil
import subprocess
import sys
import time

import numpy as np
import pytest
from small_study import COMMAND, METHODS, PROBLEMS, SIZE, rows
from support import ROOT, close, python

import jaxpso
from jaxpso import studies
from jaxpso.studies.running import store

pytestmark = pytest.mark.xdist_group("studies")


def test_a_cell_is_one_call_of_minimize(finished):
    problem = jaxpso.problems.get("ackley", 2)
    cell = studies.load(finished)["pso", "ackley"]
    np.testing.assert_allclose(cell.value, jaxpso.minimize(problem.fun, problem.bounds, "pso", 400, runs=3).fun)
    listed = [float(row["value"]) for row in rows(finished) if (row["method"], row["problem"]) == ("pso", "ackley")]
    assert listed == cell.value.tolist()
    assert len(rows(finished)) == 12
    assert {"seed", "versions", "device"} <= cell.about.keys()


def test_so_it_is_with_another_seed():
    problem = jaxpso.problems.get("ackley", 2)
    cell = studies.compare("pso", "ackley", seed=7, **SIZE)["pso", "ackley"]
    expected = jaxpso.minimize(problem.fun, problem.bounds, "pso", 400, runs=3, seed=7)
    np.testing.assert_allclose(cell.value, expected.fun)


@pytest.mark.parametrize("sample", ["format-1", "format-2", "format-2-with-data", "format-3"])
def test_a_stored_folder_opens_whole_reports_and_goes_on(sample, tmp_path, cells_run, monkeypatch):
    folder = shutil.copytree(ROOT / "tests/data" / sample, tmp_path / "old")
    recorded = rows(folder)
    old = studies.load(folder)
    assert "2-D" in studies.report(folder).read_text("utf-8")
    assert [{name: row[name] for name in recorded[0]} for row in rows(folder)] == recorded
    monkeypatch.setattr("jaxpso.studies.reporting.report.write_report", lambda *_, **__: None)
    study = {"file": folder / "study.toml"}
    if sample == "format-1":
        study = {"methods": METHODS, "problems": PROBLEMS} | SIZE
    assert len(studies.compare(out=folder, **study).cells) == 4
    assert not cells_run
    for key, cell in studies.compare(out=folder, **study | {"runs": 4}).cells.items():
        assert cell.best[:3].tolist() == old[key].best.tolist()
        assert len(cell.evals_to_target) == 4


@pytest.mark.parametrize("sample", ["format-2-with-data", "format-3"])
@pytest.mark.parametrize(
    ("old", "new", "owner"),
    [("0.5, 1.5", "0.5, 1.6", "café"), ("floor=1", "floor=2", "simulate"), ("return x[0]", "return x[1]", "cost")],
)
def test_a_stored_folder_notices_an_edit(sample, old, new, owner, tmp_path):
    folder = shutil.copytree(ROOT / "tests/data" / sample, tmp_path / "old")
    (folder / "mine.py").write_text((folder / "mine.py").read_text().replace(old, new))
    with pytest.raises(ValueError, match=f"{owner}': its code or its data has changed.*the 2 changed cells"):
        studies.compare(file=folder / "study.toml", out=folder)


def test_only_new_or_damaged_cells_are_run(folder, cells_run, no_report):
    before = studies.load(folder)
    next((folder / "cells").glob("pso--ackley*")).write_bytes(b"PK torn")
    studies.compare(["pso", {"name": "pso", "label": "slow", "inertia": 0.5}], PROBLEMS, out=folder, **SIZE)
    assert sorted(cells_run) == [("pso", "ackley"), ("slow", "ackley"), ("slow", "sphere")]
    close([studies.load(folder)[key].value for key in before.cells], [cell.value for cell in before.cells.values()])


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"max_evals": 500}, "max_evals is 400"),
        ({"seed": 1}, "seed"),
        ({"dim": 3}, "dim is 2"),
        ({"methods": jaxpso.pso(inertia=0.1)}, "inertia"),
    ],
)
def test_other_settings_are_refused_and_nothing_is_touched(folder, change, cause):
    def contents():
        return {path: path.read_bytes() for path in folder.rglob("[!.]*.*")}

    before = contents()
    with pytest.raises(ValueError, match=f"different settings.*{cause}.*--rerun"):
        studies.compare(**{"methods": METHODS, "problems": PROBLEMS, "out": folder} | SIZE | change)
    assert contents() == before


def test_a_later_format_and_a_foreign_folder_are_refused(folder):
    (folder / "study.json").write_text(json.dumps({"format": store.FORMAT + 1}))
    with pytest.raises(ValueError, match="upgrade"):
        studies.load(folder)
    (folder / "study.json").unlink()
    shutil.rmtree(folder / "cells")
    with pytest.raises(ValueError, match="would be overwritten"):
        studies.compare(METHODS, PROBLEMS, out=folder, **SIZE)


@pytest.mark.parametrize("sample", ["format-1", "format-2"])
@pytest.mark.parametrize(
    "damage",
    [
        lambda text: text[:200],
        None,
        lambda text: text.replace('"optimum"', '"x"'),
        lambda text: text.replace('"runs": 3', '"runs": 10'),
    ],
    ids=["cut-short", "gone", "without-a-key", "more-runs"],
)
def test_cells_can_be_read_whatever_befalls_study_json(sample, damage, tmp_path):
    folder = shutil.copytree(ROOT / "tests/data" / sample, tmp_path / "old")
    whole = studies.load(folder)
    manifest = folder / "study.json"
    manifest.write_text(damage(manifest.read_text())) if damage else manifest.unlink()
    with pytest.warns(UserWarning, match="Run the study again"):
        results = studies.load(folder)
    assert results.settings["runs"] == 3
    assert results.cells.keys() == whole.cells.keys()
    assert all(results.errors(*key).tolist() == whole.errors(*key).tolist() for key in whole.cells)


def test_the_same_command_restores_study_json(folder, cells_run, no_report):
    before = (folder / "study.json").read_text()
    (folder / "study.json").unlink()
    studies.compare(METHODS, PROBLEMS, out=folder, **SIZE)
    assert json.loads((folder / "study.json").read_text()) == json.loads(before)
    assert not cells_run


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
    python(*COMMAND, tmp_path)
    assert rows(tmp_path) == rows(finished)
    assert all(path.stat().st_mtime_ns == at for path, at in kept.items())


def test_a_full_disk_loses_only_the_cells_in_flight(tmp_path, monkeypatch, no_report):
    room = iter(range(3))  # for the manifest and two cells

    def fsync(descriptor):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space left.*cells are kept"):
        patch.setattr(os, "fsync", fsync)
        studies.compare(METHODS, PROBLEMS, out=tmp_path, **SIZE)
    assert len(studies.load(tmp_path).cells) == len(list((tmp_path / "cells").iterdir())) == 2
    resumed, fresh = (studies.compare(METHODS, PROBLEMS, out=out, **SIZE) for out in (tmp_path, None))
    assert len(fresh.cells) == 4
    assert all(resumed[key].best.tolist() == fresh[key].best.tolist() for key in fresh.cells)
