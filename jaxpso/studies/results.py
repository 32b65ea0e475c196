"""The results of a study, in memory."""

import dataclasses
import unicodedata
from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np

from jaxpso.base.checks import one_of
from jaxpso.base.types import JsonObject
from jaxpso.migrations.cells import read_gradients
from jaxpso.problems.lookup import FIRST_INSTANCE

Key = tuple[str, str]
ERROR_FLOOR = 1e-8
ERROR_LEVELS = tuple(10.0 ** (fifths / 5) for fifths in range(10, -41, -1))  # COCO's 51 targets
OF_RUNS = ("value", "x", "nfev", "status", "best", "evals_to_target", "violation")


def normal_form(label: str) -> str:
    """One spelling of accents. In an ASCII locale a command's words arrive as escaped bytes."""
    return unicodedata.normalize("NFC", label.encode(errors="surrogateescape").decode(errors="replace"))


def find_control(given: object, labels: Iterable[str]) -> str:
    """The label that was meant. Letter case matters only between labels that differ in nothing else."""
    if isinstance(given, bool) or not isinstance(given, str | int | float):
        raise ValueError(f"control must be the label of one method, not {given!r}")
    known = {normal_form(label): label for label in labels}
    wanted = normal_form(str(given))
    if wanted in known:
        return known[wanted]
    return known[one_of("control", wanted, known)]


def with_dims(problems: list[tuple[str, int]]) -> list[str]:
    """The labels, with the dimension added to those that come in several."""
    dims = Counter(label for label, _ in set(problems))
    return [f"{label} {dim}-D" if dims[label] > 1 else label for label, dim in problems]


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Cell:
    """The runs of one method on one problem. Arrays have a row for each run, except `evals` and `targets`.

    Attributes:
        value, x, nfev, status: The final value, the best point as a flat vector, the evaluations and the `Status`. The
            value is +inf if the run saw no finite one.
        evals, best: Counts of evaluations, and the best feasible value within each.
        targets, evals_to_target: Objective values, and the evaluations that each took; -1 if it was never reached.
        about: The seed, versions, device and seconds.
        violation: Of the best point. None without constraints.
        traces: The swarm's own quantities at each count, if the study recorded them.
    """

    value: np.ndarray
    x: np.ndarray
    nfev: np.ndarray
    status: np.ndarray
    evals: np.ndarray
    best: np.ndarray
    targets: np.ndarray
    evals_to_target: np.ndarray
    about: JsonObject
    violation: np.ndarray | None = None
    traces: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)

    @property
    def feasible(self) -> np.ndarray:
        if self.violation is None:
            return np.ones(len(self.value), bool)
        return self.violation == 0

    def first_runs(self, runs: int) -> "Cell":
        arrays = {name: getattr(self, name)[:runs] for name in OF_RUNS if getattr(self, name) is not None}
        return dataclasses.replace(self, **arrays, traces={name: rows[:runs] for name, rows in self.traces.items()})

    def value_at(self, evals: int) -> np.ndarray:
        """Return each run's best value at the last recorded count up to `evals`."""
        column = np.searchsorted(self.evals, evals, side="right") - 1
        if column >= 0:
            return self.best[:, column]
        return np.full(len(self.value), np.inf)

    def run_lengths(self, target: float) -> np.ndarray:
        """Return the evaluations that each run took to reach the value `target`, or inf if it never did.

        They are exact for one of `targets`, and otherwise rounded up to a recorded count.
        """
        for column in np.flatnonzero(self.targets == target):
            return np.where(self.evals_to_target[:, column] < 0, np.inf, self.evals_to_target[:, column])
        reached = (self.best <= target) & (self.best < np.inf)
        return np.where(reached.any(1), self.evals[reached.argmax(1)], np.inf)


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Results:
    """The results of a study. `results[method, problem]` is a `Cell`.

    Attributes:
        settings: The study's own, such as `runs` and `seed`.
        methods, problems: The settings of each, by label. A problem in several dimensions has labels such as "sphere
            5-D".
        failures: The error of each cell that failed.
    """

    settings: JsonObject
    methods: dict[str, JsonObject]
    problems: dict[str, JsonObject]
    cells: dict[tuple[str, str], Cell]
    failures: dict[tuple[str, str], str]
    notes: tuple[str, ...] = ()  # what is amiss in the folder, or was left out of it

    def __getitem__(self, cell: Key) -> Cell:
        return self.cells[cell]

    @property
    def floor(self) -> float:
        """Errors up to this tie in the report."""
        return self.settings.get("error_floor", ERROR_FLOOR)

    @property
    def control(self) -> str | None:
        """The method that the study named to test the others against, if it has results."""
        named = self.settings.get("control")
        if named in self.grid()[0]:
            return named
        return None

    def had_gradients(self, method: str) -> list[str]:
        """The problems on which a method had JAX's derivatives."""
        return [
            problem
            for (label, problem), cell in self.cells.items()
            if label == method and read_gradients(cell, self.methods[method], self.problems[problem])
        ]

    def budget(self, problem: str) -> int:
        return (self.settings | self.problems[problem])["max_evals"]

    def label(self, problem: str) -> str:
        """Without the dimension."""
        return self.problems[problem].get("label", problem)

    def instance(self, problem: str, run: int) -> int | None:
        described = self.problems[problem]
        if described.get("instances"):
            return described["instances"][run % len(described["instances"])]
        first = FIRST_INSTANCE.get(described.get("name", "").partition("/")[0])
        if first is None:
            return None
        return first + run

    def only(self, problems: Iterable[str]) -> "Results":
        kept = {problem: self.problems[problem] for problem in problems}
        cells, failures = (
            {key: one for key, one in of.items() if key[1] in kept} for of in (self.cells, self.failures)
        )
        return dataclasses.replace(self, problems=kept, cells=cells, failures=failures)  # type: ignore[arg-type]

    def by_dim(self) -> dict[int, "Results"]:
        """Return the `Results` in each dimension, for the problems that were run in several."""
        swept = [problem for problem in self.problems if self.label(problem) != problem]
        dims = sorted({self.problems[problem]["dim"] for problem in swept})
        return {dim: self.only(one for one in swept if self.problems[one]["dim"] == dim) for dim in dims}

    def error(self, problem: str, values: Any) -> np.ndarray:
        """Values less the problem's optimum; the values themselves if that is unknown."""
        optimum = self.problems[problem]["optimum"]
        if optimum is None:
            return np.asarray(values, float)
        gaps = np.asarray(values, float) - optimum
        # Rounding around the optimum must not pick a winner, nor make an error negative.
        rounding = 8 * np.finfo(self.settings["precision"]).eps
        return np.where((-2 * rounding * max(abs(optimum), 1e3) < gaps) & (gaps < rounding * abs(optimum)), 0.0, gaps)

    def errors(self, method: str, problem: str, evals: int | None = None, floored: bool = False) -> np.ndarray:
        """Return each run's distance from the optimum's value, or inf if the run has no feasible point.

        Args:
            method, problem: The labels of a cell.
            evals: Take the errors after so many evaluations. Default: at the end.
            floored: Make errors up to the error floor 0, as the report does.
        """
        cell = self[method, problem]
        errors = self.error(
            problem, np.where(cell.feasible, cell.value, np.inf) if evals is None else cell.value_at(evals)
        )
        known = self.problems[problem]["optimum"] is not None
        if floored and known:
            return np.where(np.abs(errors) <= self.floor, 0.0, errors)
        return errors

    def methods_on(self, problem: str) -> list[str]:
        return [method for method in self.methods if (method, problem) in self.cells]

    def grid(self) -> tuple[list[str], list[str]]:
        """The methods that have any result, and the problems on which all of those have one."""
        methods = [method for method in self.methods if any((method, p) in self.cells for p in self.problems)]
        return methods, [problem for problem in self.problems if methods and self.methods_on(problem) == methods]

    def medians(self, evals: int | None = None, floored: bool = False) -> np.ndarray:
        """Return the medians of `errors`, with a row for each problem and a column for each method."""
        methods, problems = self.grid()
        rows = [[np.median(self.errors(method, problem, evals, floored)) for method in methods] for problem in problems]
        return np.array(rows).reshape(len(problems), len(methods))

    def success_level(self, problem: str) -> float:
        """The acceptance level, else the error floor, else the median of all methods' final values."""
        described = self.problems[problem]
        if described["acceptance"] is not None:
            return described["acceptance"]
        if described["optimum"] is None:
            return self.pooled_median(problem)
        return described["optimum"] + (self.floor or ERROR_FLOOR)

    def pooled_median(self, problem: str) -> float:
        cells = [self[method, problem] for method in self.methods_on(problem)]
        values = np.concatenate([cell.value[cell.feasible] for cell in cells])
        if not np.any(values < np.inf):
            return 0.0
        return float(np.median(values[values < np.inf]))

    def __repr__(self) -> str:
        shape = f"{len(self.methods)} methods x {len(self.problems)} problems x {self.settings['runs']} runs"
        return f"Results({shape}; {len(self.cells)} cells done, {len(self.failures)} failed)"
