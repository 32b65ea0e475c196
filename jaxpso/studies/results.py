"""The results of a study, in memory."""

import dataclasses
from typing import Any

import numpy as np


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Cell:
    """The runs of one method on one problem. Arrays have a row for each run, except `evals` and `targets`."""

    value: np.ndarray  # +inf for a run that saw no finite value
    x: np.ndarray
    nfev: np.ndarray
    status: np.ndarray
    evals: np.ndarray
    best: np.ndarray  # the best value within each count of `evals`
    targets: np.ndarray
    evals_to_target: np.ndarray  # -1 where never reached
    about: dict[str, Any]  # seed, versions, device and seconds

    def value_at(self, evals: int) -> np.ndarray:
        """Each run's best at the last recorded count up to `evals`."""
        column = np.searchsorted(self.evals, evals, side="right") - 1
        return self.best[:, column] if column >= 0 else np.full(len(self.value), np.inf)

    def run_lengths(self, target: float) -> np.ndarray:
        """Evaluations to a value; inf if never. Exact for one of `targets`, else rounded up to a recorded count."""
        for column in np.flatnonzero(self.targets == target):
            return np.where(self.evals_to_target[:, column] < 0, np.inf, self.evals_to_target[:, column])
        reached = (self.best <= target) & (self.best < np.inf)
        return np.where(reached.any(1), self.evals[reached.argmax(1)], np.inf)


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Results:
    """`results[method, problem]` is a `Cell`."""

    settings: dict[str, Any]
    methods: dict[str, dict[str, Any]]
    problems: dict[str, dict[str, Any]]
    cells: dict[tuple[str, str], Cell]
    failures: dict[tuple[str, str], str]  # the error of each cell that failed

    def __getitem__(self, cell: tuple[str, str]) -> Cell:
        return self.cells[cell]

    def error(self, problem: str, values: Any) -> np.ndarray:
        """Values less the problem's optimum; the values themselves if that is unknown."""
        optimum = self.problems[problem]["optimum"]
        if optimum is None:
            return np.asarray(values, float)
        gaps = np.asarray(values, float) - optimum
        # Rounding around the optimum must not pick a winner, nor make an error negative.
        rounding = 8 * np.finfo(self.settings["precision"]).eps
        return np.where((-2 * rounding * max(abs(optimum), 1e3) < gaps) & (gaps < rounding * abs(optimum)), 0.0, gaps)

    def errors(self, method: str, problem: str, evals: int | None = None) -> np.ndarray:
        """Each run's error at the end, or after `evals` evaluations."""
        cell = self[method, problem]
        return self.error(problem, cell.value if evals is None else cell.value_at(evals))

    def methods_on(self, problem: str) -> list[str]:
        return [method for method in self.methods if (method, problem) in self.cells]

    def grid(self) -> tuple[list[str], list[str]]:
        """The methods that have any result, and the problems on which all of those have one."""
        methods = [method for method in self.methods if any((method, p) in self.cells for p in self.problems)]
        return methods, [problem for problem in self.problems if methods and self.methods_on(problem) == methods]

    def medians(self, evals: int | None = None) -> np.ndarray:
        """Median errors over the grid: a row for each problem, a column for each method."""
        methods, problems = self.grid()
        rows = [[np.median(self.errors(method, problem, evals)) for method in methods] for problem in problems]
        return np.array(rows).reshape(len(problems), len(methods))

    def success_level(self, problem: str) -> float:
        """The acceptance level, else an error of 1e-8, else the median of all methods' final values."""
        described = self.problems[problem]
        if described["acceptance"] is not None:
            return described["acceptance"]
        return self.pooled_median(problem) if described["optimum"] is None else described["optimum"] + 1e-8

    def pooled_median(self, problem: str) -> float:
        values = np.concatenate([self[method, problem].value for method in self.methods_on(problem)])
        return float(np.median(values[values < np.inf])) if np.any(values < np.inf) else 0.0

    def __repr__(self) -> str:
        shape = f"{len(self.methods)} methods x {len(self.problems)} problems x {self.settings['runs']} runs"
        return f"Results({shape}; {len(self.cells)} cells done, {len(self.failures)} failed)"
