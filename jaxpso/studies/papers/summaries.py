"""The tables in which the papers sum up their results: tests, ranks, scores and times. Ours stand above theirs."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from jaxpso.studies import analysis, statistics
from jaxpso.studies.papers.published import Outcomes, summary
from jaxpso.studies.papers.thesis import quality_level
from jaxpso.studies.reporting.tables import Table, number
from jaxpso.studies.results import Results


def mean_errors(results: Results, methods: list[str]) -> np.ndarray:
    """A row for each problem on which all these methods have results."""
    whole = [problem for problem in results.problems if set(methods) <= set(results.methods_on(problem))]
    rows = [[results.errors(method, problem).mean() for method in methods] for problem in whole]
    return np.array(rows).reshape(len(whole), len(methods))


def _tables_of(outcomes: Outcomes, names: tuple[str, ...]) -> tuple[list[str], dict[str, np.ndarray]]:
    methods = list(outcomes.experiments[names[0]].methods)
    tables = {name: mean_errors(outcomes.studies[name], methods) for name in names if name in outcomes.studies}
    return methods, {name: table for name, table in tables.items() if len(table)}


def _ranks(outcomes: Outcomes, title: str, names: tuple[str, ...], pooled: bool = True) -> Table:
    """Friedman's ranks by mean error. The paper's own method is the last, and the control of Holm's test."""
    methods, tables = _tables_of(outcomes, names)
    rows = []
    if pooled and len(tables) == len(names):
        tables = {"all": np.concatenate(list(tables.values())), **tables}
    for part, table in tables.items():
        test = statistics.friedman(table, len(methods) - 1)
        rejected = summary(outcomes.paper, part, "rejected")
        ours = (
            f"{r:.2f}{'†' if p < 0.05 else ''}" for r, p in zip(test.mean_ranks, test.adjusted["holm"], strict=True)
        )
        published = summary(outcomes.paper, part, "mean_rank")
        rows.append([f"{part}, ours on {len(table)} problems", *ours])
        rows.append(["published", *(f"{published[m]:.2f}{'†' if rejected.get(m) else ''}" for m in methods)])
    note = (
        f"Mean ranks by mean error. † differs from {methods[-1]} by Holm's test at 5 %; only TAD-PSO's paper marks it."
    )
    return Table(title, note, ["", *methods], rows)


def _t_tests(outcomes: Outcomes) -> Iterator[Table]:
    if (results := outcomes.studies.get("main")) is None:
        return
    published = [summary("apso", "main", kind) for kind in ("better", "same", "worse")]
    rows = []
    for rival in published[0]:
        shared = [problem for problem in results.problems if {"APSO", rival} <= set(results.methods_on(problem))]
        tests = [statistics.t_test(results.errors("APSO", one), results.errors(rival, one)) for one in shared]
        if counts := Counter(test.leads * (test.p < 0.05) for test in tests):
            theirs = " / ".join(f"{counted[rival]:g}" for counted in published)
            rows.append([rival, f"{counts[1]} / {counts[0]} / {counts[-1]}", theirs])
    note = "The functions on which APSO is better / the same / worse, by the t-test at 5 %."
    yield Table("Table VIII", note, ["against", "ours", "published"], rows)


def _scores(outcomes: Outcomes, names: tuple[str, ...]) -> Iterator[Table]:
    methods, tables = _tables_of(outcomes, names)
    if len(tables) == len(names):
        ours = analysis.mapso_score({outcomes.experiments[name].dim or 0: table for name, table in tables.items()})
        published = summary("mapso", "all", "score")
        rows = [["ours", *(f"{one:.1f}" for one in ours)], ["published", *(f"{published[m]:.1f}" for m in methods)]]
        yield Table(
            "Table 6", "Half for the sum of errors, which f3 dominates, and half for ranks.", ["", *methods], rows
        )


def _times(outcomes: Outcomes) -> Iterator[Table]:
    if "times" in outcomes.measured:
        cells = outcomes.measured["times"]["cells"]
        rows = []
        for problem in next(iter(cells.values())):
            published = summary("mapso", problem, "seconds")
            rows.append([f"{problem}, ours", *(f"{np.median(own[problem]['seconds']):.2f}" for own in cells.values())])
            rows.append(["published", *(f"{published[method]:.2f}" for method in cells)])
        note = "Seconds for one run, after compiling. The machines differ, so compare within a row."
        yield Table("Table 8", note, ["", *cells], rows)


def _qualities(outcomes: Outcomes) -> Iterator[Table]:
    def reached(results: Results, method: str, problem: str) -> str:
        if (method, problem) not in results.cells:
            return "-"
        lengths = results[method, problem].run_lengths(levels[problem])
        share = f"{analysis.success_rate(lengths):.0%}"
        if not np.any(lengths < np.inf):
            return share
        return f"{share} in {number(np.median(lengths[lengths < np.inf]))}"

    for name, results in outcomes.studies.items():
        levels = {problem: level for problem in results.problems if (level := quality_level(problem)) is not None}
        rows = [[method, *(reached(results, method, problem) for problem in levels)] for method in results.methods]
        note = "The share of runs that reach the quality that the thesis demands, and their median evaluations."
        yield Table(f"Qualities: {name}", note, ["", *(problem.partition("/")[2] for problem in levels)], rows)


def summaries(outcomes: Outcomes) -> list[Table]:
    match outcomes.paper:
        case "apso":
            tables = [*_t_tests(outcomes)]
        case "tad-pso":
            tables = [_ranks(outcomes, "Table V", ("10d", "30d", "100d"))]
        case "mapso":
            names = ("cec2013-10d", "cec2013-30d", "cec2013-50d")
            tables = [_ranks(outcomes, "Table 5", names), *_scores(outcomes, names), *_times(outcomes)]
        case "rsapso":
            tables = [_ranks(outcomes, "Table 6", ("1e3", "1e4", "1e5", "1e6"), pooled=False)]
        case _:
            tables = [*_qualities(outcomes)]
    return [table for table in tables if table.rows]
