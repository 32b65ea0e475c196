"""Holding a study against what its folder has: which cells stand, which are stale, and which are still to run."""

import functools
import json
import warnings
from typing import Any

import jax

from jaxpso.base.types import JsonObject
from jaxpso.migrations.cells import settle_unchecked_cells
from jaxpso.migrations.digests import describe_again, find_older_difference, has_older_digests
from jaxpso.studies.reading.study import Study
from jaxpso.studies.results import Cell, Key, normal_form
from jaxpso.studies.running.comparing import find_difference
from jaxpso.studies.running.loading import KINDS, Contents, read_contents
from jaxpso.studies.running.store import Folder

_OUTPUTS = ("cells", "study.json", "runs.csv", "report.html", "tables.md", "tables.tex")

Names = dict[str, dict[str, str]]  # for methods and for problems: the name under which each label's cells are stored


def is_whole(cell: Cell | None, runs: int, traces: bool) -> bool:
    return cell is not None and len(cell.value) >= runs and (bool(cell.traces) or not traces)


def admit(
    folder: Folder, study: Study, described: JsonObject, rerun: bool, adding: bool
) -> tuple[Names, dict[Key, Cell]]:
    """Record a study, or refuse it if the folder has results of another. Returns the stored names, and the cells.

    `rerun` sets stale cells aside instead. With `adding`, what earlier commands named stays in the report.
    """
    held = read_contents(folder, mend=folder.manifest.exists())
    _refuse_foreign_folder(folder, held)
    described = _through_json(described)
    names = _choose_names(held.manifest, described)
    wanted = {kind: {names[kind][label]: one for label, one in described[kind].items()} for kind in KINDS}
    wanted["settings"] = described["settings"]

    stale = _find_stale_cells(held, wanted, study, names)
    if stale and not rerun:
        raise ValueError(
            f"{folder.path} holds a study with different settings ({next(iter(stale.values()))}). Pass --rerun "
            f"(rerun=True) to compute the {len(stale)} changed cells again and keep the old ones aside, or choose "
            "another folder"
        )
    standing = {key: held.describe_cell(key) for key in held.cells.keys() - stale.keys()}
    stale |= dict.fromkeys(settle_unchecked_cells(held.cells, standing, wanted, rerun), "")
    if stale:
        aside = folder.set_aside(list(stale), held.manifest)
        warnings.warn(f"{len(stale)} changed cells were moved to {aside.path}", stacklevel=2)

    if adding:
        earlier = held.manifest["reported"]
    else:
        earlier = dict.fromkeys(KINDS, ())
    reported = {kind: list(dict.fromkeys([*earlier[kind], *wanted[kind]])) for kind in KINDS}
    parts = {kind: held.manifest[kind] | wanted[kind] for kind in KINDS}
    folder.record({"format": None, "settings": wanted["settings"], **parts, "reported": reported})
    return names, {key: cell for key, cell in held.cells.items() if key not in stale}


def _through_json(described: object) -> Any:
    return json.loads(json.dumps(described))


def _refuse_foreign_folder(folder: Folder, held: Contents) -> None:
    if held.damaged and not held.cells:
        for name in _OUTPUTS:
            if (folder.path / name).exists():
                raise ValueError(f"{folder.path} is not a study folder, and its {name} would be overwritten")


def _choose_names(held: JsonObject, wanted: JsonObject) -> Names:
    """A problem's name stays when it gains a dimension, though its label then changes."""
    known_methods = {normal_form(name): name for name in held["methods"]}
    problems: dict[str, str] = {}
    for label, problem in wanted["problems"].items():
        name_by_dim = {
            one["dim"]: name for name, one in held["problems"].items() if normal_form(one["label"]) == problem["label"]
        }
        if problem["dim"] in name_by_dim:
            name = name_by_dim[problem["dim"]]
        elif len(name_by_dim) == 1 and label == problem["label"]:  # its dimension was changed, which is refused later
            (name,) = name_by_dim.values()
        else:
            if name_by_dim:
                name = f"{problem['label']} {problem['dim']}-D"
            else:
                name = label
            while name in held["problems"] or name in problems.values():
                name += "+"
        problems[label] = name
    return {"methods": {label: known_methods.get(label, label) for label in wanted["methods"]}, "problems": problems}


def _find_stale_cells(held: Contents, wanted: JsonObject, study: Study, names: Names) -> dict[Key, str]:
    """Those that do not fit the study, each with the reason."""

    @functools.cache
    def describe_for_older_cell(kind: str, name: str) -> JsonObject:
        label = next(label for label, stored_name in names[kind].items() if stored_name == name)
        with jax.enable_x64(study.precision == "float64"):
            return _through_json(describe_again(study.methods[label] if kind == "methods" else study.tasks[label]))

    def find_reason(key: Key) -> str | None:
        stored = held.describe_cell(key)
        if difference := find_difference(stored["settings"], wanted["settings"]):
            return difference
        for kind, name in zip(KINDS, key, strict=True):
            if name not in wanted[kind]:
                continue
            if has_older_digests(stored[kind]):
                difference = find_older_difference(stored[kind], describe_for_older_cell(kind, name))
            else:
                difference = find_difference(stored[kind], wanted[kind][name])
            if difference:
                return f"{kind.removesuffix('s')} {name!r}: {difference}"
        return None

    return {key: reason for key in held.cells if (reason := find_reason(key))}
