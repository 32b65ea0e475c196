"""A study's outcome for the terminal, in words or as data."""

import numpy as np

from jaxpso.base.arrays import finite_or_none
from jaxpso.base.types import JsonObject
from jaxpso.studies import analysis, statistics
from jaxpso.studies.reporting import standings
from jaxpso.studies.reporting.problem_tables import MOST_LISTED_PROBLEMS, mean_table, median_table
from jaxpso.studies.reporting.tables import printable
from jaxpso.studies.reporting.targets import target_shares
from jaxpso.studies.reporting.verdict import against_control, verdict
from jaxpso.studies.results import Results


def as_text(results: Results) -> str:
    is_ranked = standings.is_ranked(results)
    tables = []
    if len(results.problems) <= MOST_LISTED_PROBLEMS or not is_ranked:
        if results.control:
            tables.append(mean_table(results))
        else:
            tables.append(median_table(results))
    if is_ranked:
        tables.append(standings.standings(results))
    if is_ranked and results.by_dim():
        tables.append(standings.growth(results))
    paragraphs = [table.plain() for table in tables if table.rows]
    paragraphs.append(printable(". ".join(verdict(results))))
    return "\n\n".join(paragraphs)


def _ranking(results: Results) -> JsonObject:
    found: JsonObject = {"verdict": verdict(results)._asdict(), "targets_reached": target_shares(results)}
    if not standings.is_ranked(results):
        return found
    methods, problems = results.grid()
    test = against_control(results)
    return found | {
        "mean_ranks": dict(zip(methods, test.mean_ranks.tolist(), strict=True)),
        "holm_p": dict(zip(methods, test.adjusted["holm"].tolist(), strict=True)),
        "leader": methods[test.mean_ranks.argmin()],
        "control": methods[test.control],
        "friedman_p": test.p,
        "critical_difference": statistics.critical_difference(len(methods), len(problems)),
    }


def _cell(results: Results, method: str, problem: str) -> JsonObject:
    cell = results[method, problem]
    described = results.problems[problem]
    errors = results.errors(method, problem, floored=True)
    median_error = None
    if described["optimum"] is not None:
        median_error = finite_or_none(np.median(errors))
    return {
        "gradients": problem in results.had_gradients(method),
        "method": method,
        "problem": results.label(problem),
        "dim": described["dim"],
        "runs": len(errors),
        "median_value": finite_or_none(np.median(np.where(cell.feasible, cell.value, np.inf))),
        "feasible": float(cell.feasible.mean()),
        "median_error": median_error,
        "success": analysis.success_rate(cell.run_lengths(results.success_level(problem))),
    }


def as_data(results: Results) -> JsonObject:
    return _ranking(results) | {
        "by_dim": {str(dim): _ranking(part) for dim, part in results.by_dim().items()},
        "settings": results.settings,
        "methods": list(results.methods),
        "problems": list(results.problems),
        "cells": [_cell(results, *key) for key in results.cells],
        "failures": [
            {"method": method, "problem": problem, "error": error.partition("\n")[0]}
            for (method, problem), error in results.failures.items()
        ],
    }
