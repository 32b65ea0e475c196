"""SciPy's tests, made safe for ties, constant samples and failed runs. All are two-sided, and lower is better."""

import warnings
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from jaxpso.base.checks import one_of, whole
from jaxpso.studies.analysis import mean_ranks, ranks, worst_if_nan

__all__ = ["adjust", "critical_difference", "friedman", "mann_whitney", "t_test", "wilcoxon"]

CORRECTIONS = ("holm", "hochberg", "bonferroni_dunn")


class Test(NamedTuple):
    p: float
    leads: int  # 1 if the first sample is the lower, -1 if the second, 0 if neither


class Friedman(NamedTuple):
    mean_ranks: np.ndarray
    p: float
    control: int  # the best-ranked method, unless one was named
    adjusted: dict[str, np.ndarray]  # for each correction, the p of each method against the control


def _finite(a: ArrayLike, b: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Both samples scaled to at most 1, so that 1e-170 does not underflow, with infinities put at 2 and -2."""
    both = worst_if_nan(np.concatenate([np.ravel(a), np.ravel(b)]))
    largest = np.abs(both[np.isfinite(both)]).max(initial=0)
    both = np.clip(both / (largest or 1), -2, 2)
    return both[: np.size(a)], both[np.size(a) :]


def t_test(a: ArrayLike, b: ArrayLike) -> Test:
    """Return `p` and `leads` for Welch's test of the means of the samples `a` and `b`."""
    a, b = _finite(a, b)
    if min(a.size, b.size) < 2 or np.ptp(np.concatenate([a, b])) == 0:
        return Test(1.0, 0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # about samples that are nearly constant
        p = stats.ttest_ind(a, b, equal_var=False).pvalue
    return Test(1.0 if np.isnan(p) else float(p), int(np.sign(b.mean() - a.mean())))


def mann_whitney(a: ArrayLike, b: ArrayLike) -> Test:
    """Return `p` and `leads` for the rank-sum test of the samples `a` and `b`."""
    pooled = ranks(np.concatenate([np.ravel(a), np.ravel(b)]))
    if np.ptp(pooled) == 0:
        return Test(1.0, 0)
    a, b = np.split(pooled, [np.size(a)])
    return Test(float(stats.mannwhitneyu(a, b).pvalue), int(np.sign(b.mean() - a.mean())))


def wilcoxon(a: ArrayLike, b: ArrayLike) -> Test:
    """Return `p` and `leads` for the signed-rank test of the paired samples `a` and `b`. Tied pairs are dropped."""
    if np.size(a) != np.size(b):
        raise ValueError(f"paired samples must have one length, not {np.size(a)} and {np.size(b)}")
    gain = -np.subtract(*_finite(a, b))
    gain = gain[gain != 0]
    if gain.size == 0:
        return Test(1.0, 0)
    signed_ranks = np.sign(gain) * ranks(np.abs(gain))
    return Test(float(stats.wilcoxon(gain).pvalue), int(np.sign(signed_ranks.sum())))


def adjust(p: ArrayLike, correction: str = "holm", among: int = 0) -> np.ndarray:
    """Correct p-values for multiple tests.

    Args:
        p: The p-values.
        correction: "holm", "hochberg" or "bonferroni_dunn".
        among: How many tests they were picked from, if that is more than their number.

    Returns:
        The corrected values, in the same order.
    """
    p = np.asarray(p, float)
    correction = one_of("correction", correction, CORRECTIONS)
    if among > p.size:
        return adjust(np.append(p, np.ones(among - p.size)), correction)[: p.size]
    if correction == "bonferroni_dunn":
        return np.minimum(p * p.size, 1)
    order = np.argsort(p)
    scaled = p[order] * np.arange(p.size, 0, -1)
    if correction == "holm":
        stepped = np.maximum.accumulate(scaled)
    else:
        stepped = np.minimum.accumulate(scaled[::-1])[::-1]
    return np.minimum(stepped, 1)[np.argsort(order)]


def _rank_deviation(methods: int, problems: int) -> float:
    """Of the difference between the mean ranks of two equal methods."""
    return float(np.sqrt(methods * (methods + 1) / (6 * problems)))


def friedman(table: ArrayLike, control: int | None = None) -> Friedman:
    """Test whether methods differ across problems. With two methods it is the sign test.

    Args:
        table: A row for each problem and a column for each method.
        control: The column to compare the others with. Name one only if you chose it before you saw the results. By
            default it is the best method, and since any could have been, the corrections are over all pairs.

    Returns:
        `mean_ranks`, the overall `p`, the `control`, and in `adjusted` each method's p against the control, for each
        correction.
    """
    ranked = ranks(table)
    mean = mean_ranks(table)
    problems, methods = ranked.shape
    named = control is not None
    if named:
        control = whole("control", control, 0, methods - 1)
    else:
        control = int(mean.argmin())
    adjusted = {name: np.ones(methods) for name in CORRECTIONS}
    if np.ptp(ranked) == 0 or problems < 2:
        return Friedman(mean, 1.0, control, adjusted)
    one, other = np.triu_indices(methods, 1)
    own = (one == control) | (other == control)
    if methods == 2:
        p = stats.binomtest(int(np.sum(ranked[:, 0] == 1)), int(np.sum(ranked[:, 0] != 1.5))).pvalue
        raw = np.array([p])
    else:
        p = stats.friedmanchisquare(*ranked.T).pvalue
        raw = 2 * stats.norm.sf(np.abs(mean[one] - mean[other]) / _rank_deviation(methods, problems))
    for name, values in adjusted.items():
        if named:
            values[np.arange(methods) != control] = adjust(raw[own], name)
        else:
            values[np.arange(methods) != control] = adjust(raw, name)[own]
    return Friedman(mean, float(p), control, adjusted)


def critical_difference(methods: int, problems: int, level: float = 0.05) -> float:
    """Return by how much two mean ranks must differ in Nemenyi's test, for so many `methods` and `problems`."""
    quantile = stats.studentized_range.ppf(1 - level, methods, np.inf) / np.sqrt(2)
    return float(quantile * _rank_deviation(methods, problems))
