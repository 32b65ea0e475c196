"""The papers' figures of how their swarms behave, drawn from our runs. Each says what the paper describes."""

import dataclasses
import functools
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from jaxpso.base.types import JsonObject
from jaxpso.studies import analysis
from jaxpso.studies.papers import agreement
from jaxpso.studies.papers.measurements import GENERATIONS, JUMP, SHOWN_GENERATIONS
from jaxpso.studies.papers.published import Outcomes, summary
from jaxpso.studies.papers.summaries import mean_errors
from jaxpso.studies.papers.thesis import TOPOLOGIES, quality_level
from jaxpso.studies.reporting.drawing import axes, panel, style
from jaxpso.studies.reporting.page import Section, picture
from jaxpso.studies.reporting.problem_plots import convergence, run_lengths, swarm_trace, trace_names
from jaxpso.studies.results import Results

Pictures = list[tuple[str, str]]


def _finish(ax: Any, title: str, **labels: Any) -> tuple[str, str]:
    ax.set(title=title, **labels)
    return picture(title, ax.figure)


def _section(title: str, claim: str, results: Results, pictures: Pictures, folded: bool = False) -> Section:
    key = [(method, style(results, method)) for method in results.methods]
    return Section(title, f"The paper: {claim}", pictures, key=key, folded=folded)


def _among(results: Results, wanted: Callable[[str], bool]) -> Results:
    return dataclasses.replace(results, methods={name: one for name, one in results.methods.items() if wanted(name)})


def _over_time(results: Results, problems: Iterable[str], names: Iterable[str], scale: str = "log") -> Pictures:
    """For each problem that has results, its "error", its "run lengths" and its traces."""
    pictures = []
    for problem, name in ((problem, name) for problem in problems if results.methods_on(problem) for name in names):
        draws = {"error": convergence, "run lengths": functools.partial(run_lengths, target=quality_level(problem))}
        if name in draws or name in trace_names(results, problem):
            ax = panel()
            draws.get(name, functools.partial(swarm_trace, name=name))(results, problem, ax=ax)  # type: ignore[operator]
            ax.set(xlim=(20 if scale == "log" else 0, results.budget(problem)))
            pictures.append(
                _finish(ax, f"{problem}: {name.replace('_', ' ')}", **{"xscale": scale} if scale == "log" else {})
            )
    return pictures


def _moving_optimum(cells: JsonObject) -> Iterator[Section]:
    swarms = []
    factors = []
    for generation, points in zip(SHOWN_GENERATIONS, cells.get("apso/1", {}).get("positions", ()), strict=False):
        ax = axes(panel())
        ax.plot(*np.transpose(points), ".")
        ax.plot(*[5 if generation >= JUMP else -5] * 2, "+", color="crimson", markersize=12)
        swarms.append(_finish(ax, f"Generation {generation}", xlim=(-10, 10), ylim=(-10, 10)))
    claim = "the swarm gathers at the optimum. When that jumps, a leader leaves the crowd, and the others follow."
    yield Section("Fig. 1: a moving optimum", f"The paper: {claim}", swarms)
    for problem, cell in cells.items():
        ax = axes(panel())
        ax.plot(range(1, GENERATIONS + 1), cell["factor"][0], color="0.75", linewidth=0.8)
        ax.plot(range(1, GENERATIONS + 1), np.mean(cell["factor"], axis=0))
        factors.append(_finish(ax, problem, xlabel="generation", ylabel="evolutionary factor", ylim=(0, 1)))
    claim = "it is large for about 6 generations, falls until the 25th, vanishes, and is largest after the jump."
    yield Section(
        "Fig. 3: the evolutionary factor", f"The mean, and the first run in grey. The paper: {claim}", factors
    )


def _apso(outcomes: Outcomes) -> Iterator[Section]:
    if "moving-optimum" in outcomes.measured:
        yield from _moving_optimum(outcomes.measured["moving-optimum"]["cells"]["GPSO"])
    if results := outcomes.studies.get("behaviour"):
        control = ["inertia", "cognitive", "social"]
        claim = "a large inertia for about 50 generations; c1 rises and c2 falls, and both then return to about 2."
        yield _section("Fig. 9: the sphere", claim, results, _over_time(results, ["apso/1"], control))
        claim = "APSO's psd falls fast, and is regained as it jumps out of local optima while the error keeps falling."
        yield _section(
            "Fig. 10: Rastrigin", claim, results, _over_time(results, ["apso/8"], ["psd", "error", *control])
        )


def _mapso(outcomes: Outcomes) -> Iterator[Section]:
    if results := outcomes.studies.get("size"):
        claim = "the swarm shrinks early on f1 and late on the others, and MAPSO converges faster than both ablations."
        pictures = _over_time(results, results.problems, ["error", "swarm_size"], "linear")
        yield _section("Figs. 3 and 4: the swarm's size", claim, results, pictures)
    if results := outcomes.studies.get("diversity"):
        claim = "MAPSO's falls early on f1. Elsewhere it holds early, and falls late and fast, with fluctuations."
        pictures = _over_time(results, results.problems, ["diversity"], "linear")
        yield _section("Fig. 5: diversity", claim, results, pictures)


def _rsapso(outcomes: Outcomes) -> Iterator[Section]:
    studies = dict(sorted(outcomes.studies.items()))
    methods = list(outcomes.experiments["1e4"].methods)
    tables = {name: np.maximum(mean_errors(results, methods), agreement.FLOOR) for name, results in studies.items()}
    if not (budgets := {name: studies[name].settings["max_evals"] for name in tables if len(tables[name])}):
        return
    first = studies[next(iter(budgets))]

    def lines(title: str, rows: Any, **labels: Any) -> tuple[str, str]:
        ax = axes(panel())
        for method, column in zip(methods, np.transpose(rows), strict=True):
            ax.plot(list(budgets.values()), column, marker="o", **style(first, method))
        return _finish(ax, title, xlabel="budget", xscale="log", **labels)

    ours = [np.sum(tables[name] == tables[name].min(1, keepdims=True), axis=0) for name in budgets]
    theirs = [[summary("rsapso", name, "wins")[method] for method in methods] for name in budgets]
    pictures = [
        lines(title, rows, ylabel="wins", ylim=(0, 20)) for title, rows in (("Ours", ours), ("Published", theirs))
    ]
    yield _section("Fig. 1: wins by mean error", "RSAPSO wins most from 10,000 evaluations on.", first, pictures)
    shown = [f"rsapso/{number}" for number in (9, 11, 12, 14)]
    means = {
        problem: [mean_errors(studies[name].only([problem]), methods) for name in budgets]
        for problem in shown
        if all(problem in studies[name].problems for name in budgets)
    }
    pictures = [
        lines(problem, np.maximum(np.concatenate(rows), agreement.FLOOR), ylabel="mean error", yscale="log")
        for problem, rows in means.items()
        if all(map(len, rows))
    ]
    yield _section(
        "Fig. 2: error and budget", "RSAPSO is poor at 1,000 evaluations, and best from 1e5.", first, pictures
    )


def _ranks_over_time(results: Results, checks: list[agreement.Check]) -> Pictures:
    methods, problems = results.grid()
    if len(methods) < 2 or not problems:
        return []
    ax = axes(panel())
    counts = [count for count in results[methods[0], problems[0]].evals if count >= 1000]
    ranks = np.array([analysis.mean_ranks(results.medians(count, floored=True)) for count in counts]).reshape(
        -1, len(methods)
    )
    published = {(c.evals, c.problem, c.method): max(c.published.value, agreement.FLOOR) for c in checks}
    for column, method in enumerate(methods):
        ax.plot(counts, ranks[:, column], **style(results, method))
    for count in {check.evals for check in checks}:
        rows = np.array([[published.get((count, problem, m), np.nan) for m in methods] for problem in problems])
        if len(whole := rows[~np.isnan(rows).any(1)]):
            colours = [style(results, method)["color"] for method in methods]
            ax.scatter([count] * len(methods), analysis.mean_ranks(whole), c=colours, clip_on=False)
    return [_finish(ax, "Ours as lines, published as dots", xlabel="evaluations", ylabel="mean rank", xscale="log")]


def _thesis(outcomes: Outcomes) -> Iterator[Section]:
    claims = {
        "topologies": "a falling inertia is last until 1e5 and first at 1e6; FIPS lasts only on a ring.",
        "schedules": "fast schedules lead in short runs, and slow ones in long runs.",
    }
    for name, results in outcomes.studies.items():
        for topology in TOPOLOGIES:
            part = _among(results, lambda method: method.endswith((topology, "AHPSO")))  # noqa: B023
            if name in claims:
                pictures = _ranks_over_time(part, outcomes.checks)
                yield _section(f"Ranks over time: {name}, {topology}", claims[name], part, pictures, folded=True)
            elif name.startswith("schedules"):
                claim = (
                    "a faster schedule slows and contracts the swarm sooner; more particles or fewer links delay it."
                )
                pictures = _over_time(part, part.problems, ["speed", "diversity"])
                yield _section(f"Speed and diversity: {name}, {topology}", claim, part, pictures, folded=True)
    if "restarts" in outcomes.studies:
        results = outcomes.studies["restarts"]
        claim = (
            "restarts help fast schedules on Schaffer and Rastrigin, come too early on the sphere, and spare slow ones."
        )
        shown = [f"thesis/{name}" for name in ("schaffer", "rastrigin", "sphere", "rosenbrock")]
        yield _section("Figs. 5.2 to 5.5: restarts", claim, results, _over_time(results, shown, ["run lengths"]))


def behaviour(outcomes: Outcomes) -> list[Section]:
    draw = {"apso": _apso, "mapso": _mapso, "rsapso": _rsapso, "thesis": _thesis}.get(outcomes.paper)
    if not draw:
        return []
    return list(draw(outcomes))
