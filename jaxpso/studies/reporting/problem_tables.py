"""Tables with a row for each problem."""

import dataclasses
from collections.abc import Callable

import numpy as np

from jaxpso.studies import analysis, statistics
from jaxpso.studies.reporting.tables import Entry, Table, mark_best, number
from jaxpso.studies.reporting.verdict import against_control, count_comparisons, duels
from jaxpso.studies.results import Results

MOST_LISTED_PROBLEMS = 30  # a table with more is folded away, or left out of a terminal
_SIGNS = {-1: "+", 0: "=", 1: "-"}  # by the control's outcome


def dimensions(results: Results) -> str:
    *others, last = sorted({problem["dim"] for problem in results.problems.values()})
    if len(others) > 4:
        return f"{others[0]}-D to {last}-D"
    if not others:
        return f"{last}-D"
    return f"{', '.join(f'{dim}-D' for dim in others)} and {last}-D"


def row_label(results: Results, problem: str) -> str:
    mixed = len({one["dim"] for one in results.problems.values()}) > 1
    if mixed:
        return f"{results.label(problem)}, {results.problems[problem]['dim']}-D"
    return results.label(problem)


def _by_problem(results: Results, title: str, note: str, row: Callable[[str, list[str]], list[Entry]]) -> Table:
    """It has no rows if no entry says anything."""
    rows = []
    says_anything = False
    for problem in results.problems:
        present = results.methods_on(problem)
        if not present:
            continue
        entries = dict(zip(present, row(problem, present), strict=True))
        says_anything |= any(entry.text != "-" for entry in entries.values())
        cells = [_complete_entry(results, method, problem, entries.get(method)) for method in results.methods]
        rows.append([row_label(results, problem), *cells])
    if not says_anything:
        rows = []
    return Table(f"{title}, {dimensions(results)}", note, ["problem", *results.methods], rows)


def _complete_entry(results: Results, method: str, problem: str, entry: Entry | None) -> str | Entry:
    """With the share of feasible runs, or with the reason why there is no entry."""
    if entry is None:
        return "failed" if (method, problem) in results.failures else "not run"
    cell = results[method, problem]
    if cell.violation is None:
        return entry
    return Entry(f"{entry.text}\n[{cell.feasible.mean():.0%} feasible]", entry.mark)


def _errors(results: Results, problem: str, methods: list[str]) -> list[np.ndarray]:
    return [results.errors(method, problem, floored=True) for method in methods]


def median_table(results: Results) -> Table:
    note = "The best of each row is marked."
    if results.floor > 0:
        note += f" Errors up to {results.floor:g} count as 0."
    if any(problem["optimum"] is None for problem in results.problems.values()):
        note += " Where the optimum is not known, the value itself."

    def medians(problem: str, methods: list[str]) -> list[Entry]:
        return mark_best([np.median(errors) for errors in _errors(results, problem, methods)])

    return _by_problem(results, "Median error", note, medians)


def _deviation(errors: np.ndarray) -> float:
    scale = np.abs(errors).max()
    if not np.isfinite(scale):
        return np.inf
    if scale and errors.size > 1:
        return float(scale * np.std(errors / scale, ddof=1))
    return 0.0


def mean_table(results: Results) -> Table:
    """A paper's usual table. Where methods can be compared, it has the signs of the tests, and their totals."""
    methods, problems = results.grid()
    control = None
    outcomes = {}
    if len(methods) > 1 and problems:
        control = methods[against_control(results).control]
        outcomes = duels(results, control)

    def sign(method: str, problem: str) -> str:
        is_tested = method in outcomes and problem in problems
        if not is_tested:
            return ""
        return " " + _SIGNS[outcomes[method][problems.index(problem)]]

    def spread(problem: str, present: list[str]) -> list[Entry]:
        errors = _errors(results, problem, present)
        pairs = zip(present, errors, strict=True)
        texts = [f"{number(own.mean())} ({number(_deviation(own))}){sign(method, problem)}" for method, own in pairs]
        return mark_best([own.mean() for own in errors], texts)

    note = "With the standard deviation."
    if control is None:
        return _by_problem(results, "Mean error", note, spread)
    note += (
        f" + means that the method is better than {control}, - that it is worse, and = that the runs show neither "
        f"(Wilcoxon's rank-sum test at the 5 % level, with Holm's correction for {count_comparisons(results)} "
        "comparisons on each problem)."
    )
    table = _by_problem(results, f"Mean error against {control}", note, spread)
    totals = {method: " / ".join(str(np.sum(won == side)) for side in _SIGNS) for method, won in outcomes.items()}
    last_row = [" / ".join(_SIGNS.values()), *(totals.get(method, "") for method in results.methods)]
    return dataclasses.replace(table, rows=[*table.rows, last_row])


def detail_tables(results: Results) -> list[Table]:
    def lengths(problem: str, methods: list[str]) -> list[np.ndarray]:
        return [results[method, problem].run_lengths(results.success_level(problem)) for method in methods]

    def success(problem: str, methods: list[str]) -> list[Entry]:
        own = lengths(problem, methods)
        spent = [results[method, problem].nfev for method in methods]
        expected = list(map(analysis.expected_evals, own, spent))
        rates = map(analysis.success_rate, own)
        return mark_best(expected, [f"{r:.0%} ({e:,.0f})" if r else "-" for r, e in zip(rates, expected, strict=True)])

    def restarts(problem: str, methods: list[str]) -> list[Entry]:
        budget = results.budget(problem)
        plans = [analysis.best_restart(own, budget) for own in lengths(problem, methods)]
        return [Entry(f"{plan.success:.0%} (every {plan.every:,})" if plan.every < budget else "-") for plan in plans]

    level = "The share of runs that succeed, and the expected evaluations for each success. A dash is no success."
    gain = "The success that the run lengths predict for the best fixed interval, where it is a gain."
    return [
        _by_problem(results, "Success", level, success),
        _by_problem(results, "Gain from restarts", gain, restarts),
        *_comparisons(results),
    ]


def counts_over_time(results: Results) -> list[int]:
    budget = results.settings["max_evals"]
    return [10**power for power in range(3, 10) if 10**power < budget] + [budget]


def _comparisons(results: Results) -> list[Table]:
    ranked, complete = results.grid()
    counts = counts_over_time(results)
    if len(ranked) < 2 or not complete:
        return []
    leader = ranked[against_control(results).control]

    def places(problem: str, methods: list[str]) -> list[Entry]:
        medians = [[np.median(results.errors(one, problem, count, True)) for one in methods] for count in counts]
        return [Entry(" / ".join(f"{rank:g}" for rank in column)) for column in analysis.ranks(medians).T]

    def p_values(problem: str, methods: list[str]) -> list[Entry]:
        errors = dict(zip(methods, _errors(results, problem, methods), strict=True))
        entries = []
        for method in methods:
            text = "-"
            if leader in methods and method != leader:
                samples = errors[leader], errors[method]
                text = f"{statistics.t_test(*samples).p:.2g} / {statistics.mann_whitney(*samples).p:.2g}"
            entries.append(Entry(text))
        return entries

    listed = " / ".join(f"{count:,}" for count in counts)
    return [
        _by_problem(results, "Ranks over time", f"By median after {listed} evaluations.", places),
        _by_problem(results, f"Tests against {leader}", "p of Welch's t / Mann-Whitney, not corrected.", p_values),
    ]
