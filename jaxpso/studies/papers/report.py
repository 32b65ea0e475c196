"""Our figures beside a paper's, cell by cell."""

import math
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np

from jaxpso.studies import analysis
from jaxpso.studies.papers import agreement
from jaxpso.studies.papers.agreement import Check
from jaxpso.studies.papers.behaviour import behaviour
from jaxpso.studies.papers.published import CREDITS, MAIN_TABLES, Outcomes
from jaxpso.studies.papers.summaries import summaries
from jaxpso.studies.reporting.exports import RUN_COLUMNS, run_rows
from jaxpso.studies.reporting.page import Section, write_page
from jaxpso.studies.reporting.tables import Entry, Table, as_csv, mark_best, number
from jaxpso.studies.running.store import write_atomically

_MISSES = ("better", "worse", "failed")


def _shown(value: float, form: str) -> str:
    if math.isnan(value):
        return "-"
    return format(value, form)


def _scores(groups: dict[str, list[Check]]) -> Table:
    rows = []
    for name, checks in groups.items():
        ours = agreement.score(checks)
        wrong = agreement.wrong_names(checks)
        nearest = agreement.nearest(checks)
        counted = Counter(check.verdict for check in checks)
        rows.append(
            [
                name,
                str(ours.cells),
                f"{_shown(ours.agreeing, '.0%')} ({_shown(wrong.agreeing, '.0%')})",
                f"{_shown(ours.distance, '.3f')} ({_shown(wrong.distance, '.3f')})",
                f"{sum(map(str.__eq__, nearest, nearest.values()))} of {len(nearest)}" if nearest else "-",
                *(str(counted[verdict]) for verdict in ("better", "worse", "failed", "uninformative")),
            ]
        )
    header = ["table", "cells", "agree", "distance", "own column", "better", "worse", "failed", "tell nothing"]
    note = "The wrong-name baseline is in brackets. Own column: the methods that lie nearest to theirs."
    return Table("Agreement", note, header, rows)


def _identities(title: str, checks: list[Check]) -> Table:
    distances = agreement.distances(checks)
    rows = []
    for method, column in agreement.nearest(checks).items():
        own = agreement.score(check for check in checks if check.method == method)
        nearest: str | Entry = "its own"
        if column != method:
            nearest = Entry(f"{column}, at {distances[method][column]:.3f}", "worse")
        rows.append([method, str(own.cells), f"{own.agreeing:.0%}", f"{own.distance:.3f}", nearest])
    return Table(f"Each method in {title}", "", ["method", "cells", "agree", "distance", "nearest column"], rows)


def _side_by_side(title: str, checks: list[Check]) -> Table:
    methods, problems = (
        list(dict.fromkeys(getattr(check, side) for check in checks)) for side in ("method", "problem")
    )
    cells = {
        (c.problem, c.method): Entry(
            f"{number(c.ours.value)}\n/ {number(c.published.value)}"
            + (f" {c.verdict}" if c.verdict in _MISSES else ""),
            c.verdict,
        )
        for c in checks
    }
    rows = [[problem, *(cells.get((problem, method), "-") for method in methods)] for problem in problems]
    return Table(
        title, "Ours / published. Grey cells tell nothing; other unmarked ones agree.", ["problem", *methods], rows
    )


def _ranking(title: str, checks: list[Check]) -> list[Table]:
    by_problem = defaultdict(list)
    for check in checks:
        by_problem[check.problem].append(check)
    methods = list(dict.fromkeys(check.method for check in checks))
    whole = [
        sorted(row, key=lambda c: methods.index(c.method)) for row in by_problem.values() if len(row) == len(methods)
    ]
    if not whole or len(methods) < 2:
        return []
    rows = []
    for side in ("ours", "published"):
        ranks = analysis.mean_ranks(
            [[max(getattr(check, side).value, agreement.FLOOR) for check in row] for row in whole]
        )
        places = analysis.ranks(np.round(ranks, 9), "min")
        rows.append(
            [side, *mark_best(ranks, [f"{rank:.2f} ({place:g})" for rank, place in zip(ranks, places, strict=True)])]
        )
    note = f"Mean rank and place, from the {len(whole)} problems that have every cell."
    return [Table(f"Ranks in {title}", note, ["", *methods], rows)]


def _headline(paper: str, checks: list[Check]) -> str:
    ours = agreement.score(checks)
    wrong = agreement.wrong_names(checks)
    if not ours.cells:
        return f"{paper}: no published cell that tells methods apart has these settings"
    text = (
        f"{paper}: {ours.agreeing:.0%} of {ours.cells:,} cells agree, at a distance of {_shown(ours.distance, '.2f')}"
    )
    if wrong.cells:
        text += f" (wrong names: {wrong.agreeing:.0%} and {_shown(wrong.distance, '.2f')})"
    return text


def _scales(outcomes: Outcomes) -> list[str]:
    held = {name: (results.settings, len(results.cells)) for name, results in outcomes.studies.items()}
    held |= {name: (one["settings"], sum(map(len, one["cells"].values()))) for name, one in outcomes.measured.items()}
    return [
        f"{name}: {settings['runs']} runs of {settings['max_evals']:,} evaluations, {cells} cells (full scale: "
        f"{full.runs} of {full.max_evals:,}, {len(full.methods) * len(full.problems)} cells)."
        for name, (settings, cells) in held.items()
        if (full := outcomes.experiments[name])
    ]


def _export(outcomes: Outcomes, out: Path) -> None:
    columns = ["table", "statistic", "evals", "method", "problem", "published", "ours", "verdict"]
    cells = (
        [*(getattr(c, name) for name in columns[:5]), c.published.value, c.ours.value, c.verdict]
        for c in outcomes.checks
    )
    write_atomically(out / "comparison.csv", as_csv(columns, cells))
    runs = ([*row, name] for name, results in outcomes.studies.items() for row in run_rows(results))
    write_atomically(out / "runs.csv", as_csv([*RUN_COLUMNS, "experiment"], runs))


def write_reproduction(outcomes: Outcomes, out: Path) -> str:
    """Writes the page and its files, and returns a summary for the terminal."""
    paper = outcomes.paper
    by_table = defaultdict(list)
    by_part = defaultdict(list)
    for check in outcomes.checks:
        by_table[f"Table {check.table}"].append(check)
        by_part[f"Table {check.table}, {check.statistic}, {check.evals:,} evaluations"].append(check)
    main = [check for check in outcomes.checks if check.table in MAIN_TABLES[paper]]
    if len(tables := sorted({c.table for c in main})) > 1:
        pooled = {"Tables " + ", ".join(tables): main}
    else:
        pooled = {}
    headline = _headline(paper, main or outcomes.checks)
    groups = pooled | by_table
    identities = [_identities(*group) for group in groups.items()]
    summed = summaries(outcomes)
    rankings = [table for title, part in by_part.items() if "error" in title for table in _ranking(title, part)]
    links = [(f"Statistics and figures: {name}", f"{name}/report.html") for name in outcomes.studies]
    details = [
        Section("Each method in each table", tables=identities[1:], folded=True),
        Section("Ranks", tables=rankings, folded=True),
        Section("Cell by cell", tables=[_side_by_side(*part) for part in by_part.items()], folded=True),
    ]
    first = [table for table in (_scores(groups), *identities[:1]) if table.rows]
    sections = [
        Section(tables=first),
        Section("The paper's summaries", tables=summed, folded=len(summed) > 3),
        Section("Behaviour", inner=behaviour(outcomes)),
        Section("In detail", inner=details, links=links),
    ]
    failures = [f"{m} failed on {problem}." for results in outcomes.studies.values() for m, problem in results.failures]
    notes = [f"Published figures: {CREDITS[paper]}.", *_scales(outcomes)]
    _export(outcomes, out)
    page = write_page(out, headline, agreement.RULE, sections, notes=notes, warnings=failures)
    return "\n\n".join([headline, *(table.plain() for table in first + summed[:3]), f"Report: {page}"])
