"""Figures of one problem of a study. Each function draws on `ax`, or on a new figure, and returns the figure."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxpso.base.checks import one_of
from jaxpso.studies import analysis
from jaxpso.studies.reporting.drawing import axes, finish_figure, legend, style, text
from jaxpso.studies.reporting.tables import number
from jaxpso.studies.results import Cell, Results


def _methods(results: Results, problem: str) -> list[str]:
    if not results.methods_on(problem):
        raise ValueError(f"there are no results on {problem!r}; the problems are {', '.join(results.problems)}")
    return results.methods_on(problem)


def _error_axis(results: Results, problem: str) -> tuple[str, str, Callable[[Any], np.ndarray]]:
    """A label, a scale, and where errors are drawn. A logarithmic scale stops at the error floor."""
    curves = [results.error(problem, results[method, problem].best) for method in _methods(results, problem)]
    errors = np.concatenate(curves, axis=None)
    label = "error"
    floor = results.floor
    if results.problems[problem]["optimum"] is None:
        label = "value"
        floor = 0
    positive = errors[(errors > 0) & (errors < np.inf)]
    if np.any(errors < -floor) or positive.size == 0:
        return label, "linear", np.asarray
    if floor == 0:
        floor = max(positive.min() / 10, 1e-250)
    if np.any(errors < floor):
        label += f" (stops at {floor:.0e})"
    return label, "log", lambda errors: np.maximum(errors, floor)


def _over_evaluations(ax: Axes, **labels: str) -> Figure:
    ax.set(xlabel="evaluations", **labels)
    ax.locator_params(axis="x", nbins=4)
    return finish_figure(ax.figure)


def _shade(ax: Axes, counts: np.ndarray, quartiles: np.ndarray, colour: str) -> None:
    ax.fill_between(counts, *quartiles, color=colour, alpha=0.15, linewidth=0)


def convergence(results: Results, problem: str, ax: Axes | None = None) -> Figure:
    """Draw the median and quartiles of the best error on `problem`, over the evaluations."""
    ax = axes(ax, results, problem)
    label, scale, shown = _error_axis(results, problem)
    for method in _methods(results, problem):
        counts = results[method, problem].evals
        own = style(results, method)
        errors = np.transpose([results.errors(method, problem, count, floored=True) for count in counts])
        ax.plot(counts, shown(np.median(errors, axis=0)), **own)
        _shade(ax, counts, shown(analysis.quantile_curves(errors, (0.25, 0.75))), own["color"])
    return _over_evaluations(ax, title="Median and quartiles", ylabel=label, yscale=scale)


def _steps(ax: Axes, levels: np.ndarray, shares: np.ndarray, end: float, style: dict[str, Any]) -> None:
    if levels.size:
        ax.step([levels[0], *levels, max(end, levels[-1])], [0, *shares, shares[-1]], where="post", **style)


def any_success(results: Results, problem: str) -> bool:
    level = results.success_level(problem)
    return any(np.any(results[method, problem].run_lengths(level) < np.inf) for method in _methods(results, problem))


def run_lengths(results: Results, problem: str, target: float | None = None, ax: Axes | None = None) -> Figure:
    """Draw the share of runs on `problem` that have reached `target`, by default the report's level of success."""
    methods = _methods(results, problem)
    budget = results.budget(problem)
    ax = axes(ax, results, problem)
    if target is None:
        target = results.success_level(problem)
    for method in methods:
        lengths = results[method, problem].run_lengths(target)
        _steps(ax, *analysis.run_length_distribution(lengths), budget, style(results, method))
    if not ax.lines:
        ax.text(0.5, 0.5, "no run got there", ha="center", transform=ax.transAxes)
    kind = "error"
    if results.problems[problem]["optimum"] is None:
        kind = "value"
    ax.set(xlim=(0, budget), ylim=(-0.02, 1.02))
    return _over_evaluations(
        ax, title=f"Run lengths to {kind} {number(float(results.error(problem, target)))}", ylabel="share of runs"
    )


def solution_quality(results: Results, problem: str, evals: int | None = None, ax: Axes | None = None) -> Figure:
    """Draw the share of runs on `problem` at or below each error, at the end or after `evals` evaluations."""
    ax = axes(ax, results, problem)
    label, scale, shown = _error_axis(results, problem)
    curves = {
        method: analysis.solution_quality_distribution(shown(results.errors(method, problem, evals, floored=True)))
        for method in _methods(results, problem)
    }
    levels = np.concatenate([levels for levels, _ in curves.values()])
    wide = scale == "log" and levels.size and levels.max() / 20 > levels.min()
    for method, curve in curves.items():
        _steps(ax, *curve, levels.max(initial=-np.inf), style(results, method))
    ax.set(title="Solution quality", xlabel=label, ylabel="share of runs", ylim=(-0.02, 1.02))
    if wide:
        ax.set_xscale("log")
        ax.locator_params("x", numticks=5)
    else:
        ax.set_xscale("linear")
        ax.locator_params("x", nbins=5)
    return finish_figure(ax.figure)


def panels(results: Results, problem: str) -> list[Callable[..., Figure]]:
    """Those that have something to show."""
    if any_success(results, problem):
        return [convergence, run_lengths, solution_quality]
    return [convergence, solution_quality]


def overview(results: Results, problem: str) -> Figure:
    """Draw `convergence`, `run_lengths` and `solution_quality` for `problem`, side by side."""
    legend_rows = math.ceil(len(results.methods) / 5)
    figure = Figure((12, 3.4 + 0.25 * legend_rows), layout="constrained")
    drawn = panels(results, problem)
    for draw, ax in zip(drawn, figure.subplots(1, len(drawn)), strict=True):
        draw(results, problem, ax=ax)
    legend(figure, results, results.methods_on(problem), loc="outside lower center", ncols=5)
    return finish_figure(figure)


def trace_names(results: Results, problem: str) -> list[str]:
    cells = [results[method, problem] for method in _methods(results, problem)]
    return list(dict.fromkeys(name for cell in cells for name in cell.traces if _can_draw(cell, name)))


def _can_draw(cell: Cell, trace: str) -> bool:
    """A method without particles has NaN for a speed, and a user's trace may have more axes."""
    return trace in cell.traces and cell.traces[trace].ndim == 2 and bool(np.isfinite(cell.traces[trace]).any())


def swarm_trace(results: Results, problem: str, name: str, ax: Axes | None = None) -> Figure:
    """Draw the trace `name` on `problem`: the median and quartiles, or for a state or a phase the first run."""
    if not (names := trace_names(results, problem)):
        raise ValueError("the study has no traces: run it with traces=True, or --traces")
    name = one_of("trace", name, names)
    ax = axes(ax, results, problem)
    cells = {method: results[method, problem] for method in _methods(results, problem)}
    cells = {method: cell for method, cell in cells.items() if _can_draw(cell, name)}
    discrete = name == "state" or any(cell.traces[name].dtype == bool for cell in cells.values())
    for method, cell in cells.items():
        rows = cell.traces[name].astype(float)
        own = style(results, method)
        if discrete:
            ax.step(cell.evals, rows[0], where="post", **own)
        else:
            ax.plot(cell.evals, np.median(rows, axis=0), **own)
            _shade(ax, cell.evals, np.quantile(rows, (0.25, 0.75), axis=0), own["color"])
    drawn = np.concatenate([line.get_ydata() for line in ax.lines])
    if discrete:
        ax.set_yticks(np.unique(drawn))
    elif drawn.min() >= 0 and drawn.max() > 1e3 * drawn.min() and name != "evolutionary_factor":
        ax.set(yscale="log", ylim=(max(drawn[drawn > 0].min(), drawn.max() * 1e-12) / 2, 2 * drawn.max()))
    title = text(name.replace("_", " ").capitalize())
    if discrete:
        title += ", first run"
    return _over_evaluations(ax, title=title)
