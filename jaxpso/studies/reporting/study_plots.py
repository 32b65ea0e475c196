"""Figures of a whole study. Each function draws on `ax`, or on a new figure, and returns the figure."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from jaxpso.studies import analysis, statistics
from jaxpso.studies.reporting.drawing import axes, finish_figure, style, text
from jaxpso.studies.reporting.problem_tables import dimensions
from jaxpso.studies.reporting.targets import target_lengths, target_shares
from jaxpso.studies.results import Results

_WIDTH = 4.8  # inches: on a phone, text then stays about as large as the page's


def _ranked_methods(results: Results) -> list[str]:
    methods, problems = results.grid()
    if not problems:
        raise ValueError("no problem has results for every method")
    return methods


def _shares_axes(ax: Axes | None, results: Results) -> Axes:
    ax = axes(ax, size=(_WIDTH, max(3.5, 0.8 + 0.2 * len(_ranked_methods(results)))))
    ax.set(ylabel="share of targets reached", ylim=(0, 1.01))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    return ax


def _name_the_ends(ax: Axes, results: Results, ends: dict[str, float]) -> None:
    """Each name beside the end of its line, moved apart where they would overlap."""
    methods = sorted(ends, key=ends.__getitem__)
    apart = min(0.065, 1 / len(methods)) * np.arange(len(methods))
    heights = np.array([ends[method] for method in methods])
    lifted = np.maximum.accumulate(heights - apart)
    places = np.minimum(lifted, 1 - apart[-1]) + apart
    for method, place in zip(methods, places, strict=True):
        own = style(results, method)
        line = {"arrowstyle": "-", "relpos": (0, 0.5), "shrinkB": 0, "patchA": None, **own}
        where: dict[str, Any] = {"xycoords": "axes fraction", "va": "center", "annotation_clip": False}
        ax.annotate(
            text(method, 18), (1, ends[method] / 1.01), (1.07, place), color=own["color"], arrowprops=line, **where
        )


def targets(results: Results, ax: Axes | None = None) -> Figure:
    """Draw the share of targets reached over all runs and problems, against the evaluations for each variable."""
    ax = _shares_axes(ax, results)
    lengths = target_lengths(results)
    last = max(results.budget(name) / problem["dim"] for name, problem in results.problems.items())
    counts = np.geomspace(min(1, last / 10), last, 200)
    for method, own in lengths.items():
        ax.plot(counts, np.searchsorted(np.sort(own), counts, "right") / own.size, **style(results, method))
    ax.set(title=dimensions(results), xlabel="evaluations / dimension", xscale="log", xlim=(counts[0], last))
    _name_the_ends(ax, results, {method: np.mean(own < np.inf) for method, own in lengths.items()})
    return finish_figure(ax.figure)


def growth(results: Results, ax: Axes | None = None) -> Figure:
    """Draw the share of targets that is reached at the end, over the dimension."""
    shares = {dim: target_shares(part) for dim, part in results.by_dim().items()}
    if len(shares) < 2:
        raise ValueError("no problem was run in several dimensions")
    ax = _shares_axes(ax, results)
    ends = {}
    for method in _ranked_methods(results):
        if own := {dim: of_dim[method] for dim, of_dim in shares.items() if method in of_dim}:
            ax.plot(list(own), list(own.values()), marker="o", markersize=4, clip_on=False, **style(results, method))
            ends[method] = own[max(own)]
    ax.set(xlabel="dimension", xscale="log", xlim=(min(shares), max(shares)))
    ax.set_xticks(list(shares), map(str, shares))
    ax.set_xticks([], minor=True)
    if ends:
        _name_the_ends(ax, results, ends)
    return finish_figure(ax.figure)


def _rank_axes(ax: Axes | None, results: Results, width: float) -> tuple[Axes, list[str], np.ndarray]:
    """With the methods from the worst to the best, and their ranks on each problem."""
    methods = _ranked_methods(results)
    table = analysis.ranks(results.medians(floored=True))
    ax = axes(ax, size=(width, 1.1 + 0.28 * len(methods)))
    order = np.argsort(-table.mean(0), kind="stable")
    ax.set_yticks(range(len(order)), [text(methods[i], 24) for i in order])
    ax.set_xticks(range(1, len(methods) + 1, math.ceil(len(methods) / 12)))
    return ax, [methods[i] for i in order], table.T[order]


def ranks(results: Results, ax: Axes | None = None) -> Figure:
    """Draw each method's mean rank by median error, with its rank on each problem as a dot."""
    ax, methods, table = _rank_axes(ax, results, 7)
    for row, (method, own) in enumerate(zip(methods, table, strict=True)):
        ax.barh(row, own.mean(), color=style(results, method)["color"], alpha=0.7)
        ax.plot(own, row + np.linspace(-0.3, 0.3, len(own) + 2)[1:-1], ".", color="0.2", markersize=4)
    ax.set(xlabel="mean rank (lower is better); a dot for each problem")
    return finish_figure(ax.figure)


def critical_differences(results: Results, ax: Axes | None = None) -> Figure:
    """Draw each mean rank with a bar as long as the critical difference. Two differ if their bars do not overlap."""
    ax, methods, table = _rank_axes(ax, results, _WIDTH)
    half = statistics.critical_difference(*table.shape) / 2
    for row, (method, mean) in enumerate(zip(methods, table.mean(1), strict=True)):
        ax.errorbar(mean, row, xerr=half, fmt="o", capsize=4, color=style(results, method)["color"])
    ax.axvline(table.mean(1).min() + half, color="0.4", linewidth=0.8, linestyle="dotted")
    ax.set(title=dimensions(results), xlabel="mean rank (lower is better)", ylim=(-0.6, len(methods) - 0.4))
    return finish_figure(ax.figure)
