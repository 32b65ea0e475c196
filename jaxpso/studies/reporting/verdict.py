"""Who won, and how surely."""

import math
from typing import NamedTuple

import numpy as np

from jaxpso.studies import statistics
from jaxpso.studies.results import Results

LEVEL = 0.05


class Verdict(NamedTuple):
    headline: str
    reason: str


def against_control(results: Results) -> statistics.Friedman:
    """Friedman's test. Its control is the method that the study named, or else the best."""
    named = None
    if results.control is not None:
        named = results.grid()[0].index(results.control)
    return statistics.friedman(results.medians(floored=True), named)


def count_comparisons(results: Results) -> int:
    """That a correction must allow for. A control that was picked from the data could have been any method."""
    methods = len(results.grid()[0])
    if results.control:
        return methods - 1
    return math.comb(methods, 2)


def duels(results: Results, leader: str, allowing: str = "pairs") -> dict[str, np.ndarray]:
    """For each rival and problem: 1 if the leader's runs are significantly better, -1 if worse, else 0.

    The correction allows for all "pairs", for "pairs and problems" or for "nothing". If the study named this leader as
    its control, the pairs are only its own.
    """
    methods, problems = results.grid()
    rivals = [method for method in methods if method != leader]
    if leader == results.control:
        pairs = count_comparisons(results)
    else:
        pairs = math.comb(len(methods), 2)
    errors = [{method: results.errors(method, problem, floored=True) for method in methods} for problem in problems]
    p, leads = np.transpose([[statistics.mann_whitney(of[leader], of[rival]) for rival in rivals] for of in errors])
    if allowing == "nothing":
        adjusted = p
    elif allowing == "pairs and problems":
        adjusted = statistics.adjust(p.ravel(), among=pairs * len(problems)).reshape(p.shape)
    else:
        adjusted = np.transpose([statistics.adjust(column, among=pairs) for column in p.T])
    return dict(zip(rivals, ((adjusted < LEVEL) * leads).astype(int), strict=True))


def _unbeaten(outcomes: dict[str, np.ndarray]) -> list[str]:
    return [rival for rival, won in outcomes.items() if won.sum() <= 0]


def gradient_note(results: Results) -> str:
    """Who had more information than values. Empty if no method did."""
    counts = {method: len(results.had_gradients(method)) for method in results.methods}
    if not any(counts.values()):
        return ""
    total = len(results.problems)
    who = "; ".join(f"{method} on {count} of {total} problems" for method, count in counts.items() if count)
    return f"Exact gradients, at 3 evaluations each or fewer, were given to: {who}. Any other method had values alone."


def verdict(results: Results) -> Verdict:
    headline, reason = _rank(results)
    return Verdict(headline, " ".join(filter(None, [reason, _control_note(results), gradient_note(results)])))


def _control_note(results: Results) -> str:
    if results.control is None or len(results.grid()[0]) < 2:
        return ""
    outcomes = np.concatenate(list(duels(results, results.control).values()))
    return (
        f"The others are tested against {results.control}: of {outcomes.size} pairings with one of them on a problem, "
        f"it wins {np.sum(outcomes == 1)} and loses {np.sum(outcomes == -1)}."
    )


def _rank(results: Results) -> Verdict:
    methods, problems = results.grid()
    if not problems:
        return Verdict("No winner yet", "No problem has results for every method.")
    if len(methods) == 1:
        return Verdict("No comparison", f"Only {methods[0]} has results.")
    test = statistics.friedman(results.medians(floored=True))
    leader = methods[test.control]
    best_rank = test.mean_ranks.min()
    count = len(problems)
    basis = f"mean rank, {best_rank:.2f} of {len(methods)}, on {count} problem{'s' if count > 1 else ''}"
    tied = [method for method, rank in zip(methods, test.mean_ranks, strict=True) if np.isclose(rank, best_rank)]
    if len(tied) > 1:
        return Verdict("No clear winner", f"{' and '.join(tied)} share the best {basis}.")

    holm_p = np.delete(test.adjusted["holm"], test.control).max()
    worst_p = max(test.p, holm_p)
    evidence = f"Friedman's p is {test.p:.2g}, and the largest Holm p {holm_p:.2g}"
    # Problems share their seeds, so a lucky draw could repeat on all of them: some runs must differ as well.
    if worst_p < LEVEL and not _unbeaten(duels(results, leader, "nothing")):
        return Verdict(
            f"{leader} wins",
            f"It has the best {basis}, and leads every other method across them ({evidence}).",
        )
    outcomes = duels(results, leader, "pairs and problems")
    if unbeaten := _unbeaten(outcomes):
        close = [rival for rival in unbeaten if test.adjusted["holm"][methods.index(rival)] >= LEVEL] or unbeaten
        rivals = " and ".join(filter(None, [", ".join(close[:-1]), close[-1]]))
        return Verdict(
            "No clear winner",
            f"{leader} has the best {basis}, but these runs do not show a lead over {rivals} at the 5 % level.",
        )
    won = sum(int(np.sum(row == 1)) for row in outcomes.values())
    lost = sum(int(np.sum(row == -1)) for row in outcomes.values())
    return Verdict(
        f"{leader} leads on these problems",
        f"It has the best {basis}. Of {len(outcomes) * count} pairings with a rival on a problem it wins {won} and "
        f"loses {lost} (Mann-Whitney, corrected for all of them, 5 % level). That does not show a lead on problems in "
        f"general ({evidence}).",
    )
