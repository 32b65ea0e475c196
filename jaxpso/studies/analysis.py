"""The methodology of Montes de Oca (2006), chapter 3, and the papers' rankings, on plain arrays.

A run length of inf marks a run that never reached its target. A value of NaN or +inf marks a failed run: it is worst.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

__all__ = [
    "best_restart",
    "expected_evals",
    "mapso_score",
    "mean_ranks",
    "quantile_curves",
    "ranks",
    "restart_success",
    "run_length_distribution",
    "solution_quality_distribution",
    "success_rate",
    "top_three",
]


def worst_if_nan(values: ArrayLike) -> np.ndarray:
    values = np.asarray(values, float)
    return np.where(np.isnan(values), np.inf, values)


def solution_quality_distribution(values: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Return each distinct one of `values`, and the share of runs at or below it. Failed runs keep that short of 1."""
    values = worst_if_nan(values)
    levels, counts = np.unique(values[values < np.inf], return_counts=True)
    return levels, np.cumsum(counts) / values.size


def run_length_distribution(lengths: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Return each distinct one of `lengths`, and the share of runs that had reached the target by then."""
    return solution_quality_distribution(lengths)


def quantile_curves(best: ArrayLike, quantiles: float | Sequence[float] | np.ndarray = (0.25, 0.5, 0.75)) -> np.ndarray:
    """Return a curve for each of `quantiles`, given a row of `best` for each run. Failed runs give no NaN."""
    return np.quantile(worst_if_nan(best), quantiles, axis=0, method="inverted_cdf")


def success_rate(lengths: ArrayLike) -> float:
    """Return the share of `lengths` that are finite."""
    return float(np.mean(worst_if_nan(lengths) < np.inf))


def expected_evals(lengths: ArrayLike, spent: ArrayLike) -> float:
    """Return the sum of `lengths` over the successes, or inf if there are none. A failed run adds what it `spent`."""
    reached = worst_if_nan(lengths) < np.inf
    if not reached.any():
        return np.inf
    return float(np.where(reached, lengths, spent).sum() / reached.sum())


def restart_success(probability: ArrayLike, tries: ArrayLike) -> np.ndarray:
    """Return the chance that at least one of `tries` independent runs succeeds, each with this `probability`."""
    return 1 - (1 - np.asarray(probability, float)) ** tries


class Restart(NamedTuple):
    every: int
    success: float


def best_restart(lengths: ArrayLike, budget: int) -> Restart:
    """Find the interval between restarts that promises the most success.

    It is chosen on the same runs that estimate it, so the promise is optimistic when they are few.

    Args:
        lengths: Each run's evaluations to the target.
        budget: The evaluations that all restarts share.

    Returns:
        The interval `every`, which is the budget if restarts do not help, and its chance of `success`.
    """
    best = Restart(budget, float(np.mean(worst_if_nan(lengths) <= budget)))
    for length, share in zip(*run_length_distribution(lengths), strict=True):
        if (chance := restart_success(share, budget // length)) > best.success + 1e-12:
            best = Restart(int(length), float(chance))
    return best


def ranks(table: ArrayLike, ties: str = "average") -> np.ndarray:
    """Return the ranks within each row of `table`, with 1 for the lowest. `ties` is SciPy's `method`."""
    return stats.rankdata(worst_if_nan(table), method=ties, axis=-1)


def mean_ranks(table: ArrayLike) -> np.ndarray:
    """Return the mean rank of each column of `table`."""
    return ranks(table).mean(axis=0)


def top_three(table: ArrayLike) -> np.ndarray:
    """Return whether each entry of `table` has one of the three best distinct values of its row."""
    return (ranks(table, "dense") <= 3) & (worst_if_nan(table) < np.inf)


def mapso_score(errors: Mapping[int, ArrayLike], weights: Mapping[int, float] | None = None) -> np.ndarray:
    """Score methods as the MAPSO paper does: half for the sum of mean errors, and half for the sum of ranks.

    Args:
        errors: A table of mean errors for each dimension.
        weights: One for each dimension. Default: 0.1, 0.3 and 0.6 if the dimensions are 10, 30 and 50, and otherwise
            equal.

    Returns:
        A score out of 100 for each method.
    """
    usual = {10: 0.1, 30: 0.3, 50: 0.6}
    if not weights:
        weights = usual if errors.keys() == usual.keys() else dict.fromkeys(errors, 1.0)
    summed = np.sum([weights[dim] * np.maximum(worst_if_nan(table), 0).sum(0) for dim, table in errors.items()], axis=0)
    ranked = np.sum([weights[dim] * ranks(table).sum(0) for dim, table in errors.items()], axis=0)
    share = np.divide(summed.min(), summed, out=np.ones_like(summed), where=summed != summed.min())
    return 50 * share + 50 * ranked.min() / ranked
