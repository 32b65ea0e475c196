"""Tables with a row for each method, over all problems."""

from collections.abc import Iterable

import numpy as np

from jaxpso.studies import analysis, statistics
from jaxpso.studies.reporting.problem_tables import counts_over_time, dimensions
from jaxpso.studies.reporting.tables import Table, mark_best
from jaxpso.studies.reporting.targets import target_shares
from jaxpso.studies.reporting.verdict import against_control, count_comparisons, duels
from jaxpso.studies.results import Results


def is_ranked(results: Results) -> bool:
    methods, problems = results.grid()
    return len(methods) > 1 and bool(problems)


def _by_method(results: Results, title: str, note: str, columns: dict[str, list]) -> Table:
    """The best method first."""
    methods, problems = results.grid()
    order = np.argsort(analysis.mean_ranks(results.medians(floored=True)))
    if constrained := [one for one in problems if results[methods[0], one].violation is not None]:
        shares = [np.mean([results[method, one].feasible.mean() for one in constrained]) for method in methods]
        columns = columns | {"feasible runs": [f"{share:.0%}" for share in shares]}
    with_gradients = [len(results.had_gradients(method)) for method in methods]
    if any(with_gradients):
        texts = [f"on {count} of {len(results.problems)}" if count else "no" for count in with_gradients]
        columns = columns | {"gradients": texts}
    rows = [[methods[i], *(column[i] for column in columns.values())] for i in order]
    return Table(f"{title}, {dimensions(results)}", note, ["method", *columns], rows)


def _shares(results: Results) -> list:
    shares = list(target_shares(results).values())
    return mark_best(shares, [f"{share:.0%}" for share in shares], np.max)


def _format_p_values(p_values: Iterable[float], control: int) -> list[str]:
    texts = [f"{p:.2g}" for p in p_values]
    texts[control] = "-"
    return texts


def standings(results: Results) -> Table:
    methods, problems = results.grid()
    test = against_control(results)
    leader = methods[test.control]
    outcomes = duels(results, leader)
    tallies = {rival: " / ".join(str(np.sum(won == side)) for side in (-1, 0, 1)) for rival, won in outcomes.items()}
    columns: dict[str, list] = {
        "mean rank": mark_best(test.mean_ranks, [f"{rank:.2f}" for rank in test.mean_ranks]),
        "targets": _shares(results),
        "win / tie / loss": [tallies.get(method, "-") for method in methods],
    }
    note = f"Wins, ties and losses are against {leader}."
    if len(problems) > 1:
        columns["Holm p"] = _format_p_values(test.adjusted["holm"], test.control)
        gap = statistics.critical_difference(len(methods), len(problems))
        note = f"Wins, ties, losses and p are against {leader}. Friedman's p is {test.p:.2g}"
        note += f", and the critical difference {gap:.2f}, on {len(problems)} problems."
    return _by_method(results, "Standings", note, columns)


def further_tests(results: Results) -> list[Table]:
    _, problems = results.grid()
    if len(problems) < 2:
        return [_ranks_over_time(results)]
    return [_ranks_over_time(results), _tests_across_problems(results)]


def _ranks_over_time(results: Results) -> Table:
    columns = {}
    for count in counts_over_time(results):
        medians = results.medians(count, floored=True)
        ranks = analysis.mean_ranks(medians)
        tops = analysis.top_three(medians).sum(0)
        texts = [f"{rank:.2f} ({top})" for rank, top in zip(ranks, tops, strict=True)]
        columns[f"{count:,}"] = mark_best(ranks, texts)
    note = "After so many evaluations. In brackets: on how many problems the median is among the three best."
    return _by_method(results, "Mean rank over time", note, columns)


def _tests_across_problems(results: Results) -> Table:
    methods, problems = results.grid()
    test = against_control(results)
    columns = {
        "Hochberg": _format_p_values(test.adjusted["hochberg"], test.control),
        "Bonferroni-Dunn": _format_p_values(test.adjusted["bonferroni_dunn"], test.control),
        "Wilcoxon": _format_p_values(_test_signed_ranks(results, test.control), test.control),
    }
    if all(results.problems[problem]["optimum"] is not None for problem in problems):
        means = [[results.errors(method, problem, floored=True).mean() for method in methods] for problem in problems]
        columns["score"] = [f"{score:.1f}" for score in analysis.mapso_score({0: means})]
    note = (
        f"p against {methods[test.control]}, corrected for {count_comparisons(results)} comparisons: two more "
        "corrections after Friedman's test, and Wilcoxon's test on the medians. The score, out of 100, is half for "
        "mean errors and half for ranks."
    )
    return _by_method(results, "Further tests", note, columns)


def _test_signed_ranks(results: Results, control: int) -> np.ndarray:
    """The corrected p of each method's medians against the control's."""
    medians = results.medians(floored=True).T
    rivals = np.delete(medians, control, axis=0)
    p_values = [statistics.wilcoxon(medians[control], rival).p for rival in rivals]
    adjusted = statistics.adjust(p_values, among=count_comparisons(results))
    return np.insert(adjusted, control, 1)


def growth(results: Results) -> Table:
    methods, _ = results.grid()
    columns = {}
    for dim, part in results.by_dim().items():
        if is_ranked(part) and part.grid()[0] == methods:
            columns[f"{dim}-D"] = _shares(part)
    return _by_method(results, "Targets reached", "At the end of the budget.", columns)
