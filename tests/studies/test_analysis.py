import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import close

from jaxpso.studies import Cell, Results, analysis, statistics
from jaxpso.studies.papers import published
from jaxpso.studies.reporting import problem_tables, standings
from jaxpso.studies.reporting.targets import target_shares
from jaxpso.studies.reporting.verdict import verdict

INF = np.inf


def test_mean_ranks_of_the_tad_pso_papers_table_3():
    means = [float(row["value"]) for row in published.figures("tad-pso", ("III",)) if row["statistic"] != "sd"]
    ranks = analysis.mean_ranks(np.reshape(means, (19, 7)))
    assert ranks.round(3).tolist() == [6.316, 5.921, 4.132, 4.158, 3.316, 2.684, 1.474]


def test_the_restart_example_of_the_thesis():
    assert round(analysis.restart_success(0.26, 10), 2) == 0.95
    every, success = analysis.best_restart([100] * 26 + [INF] * 74, 1000)
    assert (every, round(success, 2)) == (100, 0.95)
    assert analysis.best_restart([900, 950], 1000) == (1000, 1)


def test_failed_runs_count_against_distributions_and_effort():
    lengths = [30, 10, INF, 10]
    close(analysis.run_length_distribution(lengths), [[10, 30], [0.5, 0.75]])
    assert analysis.success_rate(lengths) == 0.75
    assert analysis.expected_evals(lengths, 100) == 50
    assert analysis.expected_evals([INF], 100) == INF
    assert analysis.quantile_curves([[1.0], [np.nan], [INF], [2.0]]).ravel().tolist() == [1, 2, INF]


def test_top_three_and_mapsos_score():
    assert analysis.top_three([[1, 1, 2, 3, 4], [1, INF, INF, INF, INF]]).sum(1).tolist() == [4, 1]
    close(analysis.mapso_score({30: [[1, 2], [3, 6]]}), [100, 50])
    tables = {10: [[1, 2]], 30: [[1, 2]], 50: [[2, 1]]}
    close(analysis.mapso_score(tables), [100 * 1.4 / 1.6, 100])


def test_the_tests_are_scipys():
    a, b, c = np.random.default_rng(0).normal([[0], [1], [1.2]], size=(3, 12))
    close(statistics.t_test(a * 1e-200, b * 1e-200), (stats.ttest_ind(a, b, equal_var=False).pvalue, 1))
    close(statistics.mann_whitney(b, a), (stats.mannwhitneyu(a, b).pvalue, -1))
    close(statistics.wilcoxon(a, b), (stats.wilcoxon(a, b).pvalue, 1))
    test = statistics.friedman(np.transpose([a, b, c]))
    close(test.p, stats.friedmanchisquare(a, b, c).pvalue)
    z = (test.mean_ranks[1] - test.mean_ranks[0]) / np.sqrt(3 * 4 / (6 * 12))
    close(test.adjusted["bonferroni_dunn"][:2], [1, min(1, 6 * stats.norm.sf(z))])
    close(statistics.friedman(np.transpose([a, b, c]), 0).adjusted["bonferroni_dunn"][1], min(1, 4 * stats.norm.sf(z)))
    assert statistics.critical_difference(4, 14) == pytest.approx(1.25, abs=0.005)  # Demšar (2006), section 3.2.2


@pytest.mark.parametrize("methods", [10, 29])
def test_equal_methods_differ_in_at_most_one_study_of_twenty(methods):
    tables = np.random.default_rng(methods).uniform(size=(200, 28, methods))
    assert np.mean([statistics.friedman(table).adjusted["holm"].min() < 0.05 for table in tables]) <= 0.05


@pytest.mark.parametrize(
    ("correction", "expected"),
    [("holm", [0.06, 0.03, 0.06]), ("hochberg", [0.04, 0.03, 0.04]), ("bonferroni_dunn", [0.12, 0.03, 0.09])],
)
def test_corrections(correction, expected):
    close(statistics.adjust([0.04, 0.01, 0.03], correction), expected)


@given(st.lists(st.tuples(*[st.sampled_from([0.0, 1.0, 1e-300, 1e300, INF, np.nan])] * 3), min_size=1, max_size=6))
def test_ties_constants_and_failures_give_no_nan_and_no_false_winner(rows):
    a, b, _ = np.transpose(rows)
    for test in (statistics.t_test, statistics.mann_whitney, statistics.wilcoxon):
        assert 0 <= test(a, b).p <= 1
        assert test(a, a) == (1, 0)
    assert 0 <= statistics.friedman(rows).p <= 1
    assert statistics.friedman(np.transpose([a, a, a])).p == 1
    assert np.isfinite(analysis.mapso_score({1: rows})).all()


def results_of(values, problems, optimum=0.0):
    def cell(value):
        value, counts = np.array(value, float), np.full(len(value), 100)
        return Cell(value, value, counts, counts * 0 + 1, counts[:1], value[:, None], value[:0], value[:, None], {})

    described = {f"p{i}": {"dim": 2, "optimum": optimum, "acceptance": None} for i in range(problems)}
    cells = {(method, problem): cell(value) for method, value in values.items() for problem in described}
    return Results({"precision": "float64", "max_evals": 100}, dict.fromkeys(values), described, cells, {})


@pytest.mark.parametrize(
    ("other", "problems", "headline"),
    [
        (np.arange(20) + 50, 8, "a wins"),
        (np.arange(20) + 50, 2, "a leads on these problems"),
        (np.full(20, INF), 8, "a wins"),
        (np.arange(20) + 0.1, 8, "No clear winner"),
        (np.arange(20), 8, "No clear winner"),
    ],
)
def test_the_verdict_is_as_sure_as_the_evidence(other, problems, headline):
    results = results_of({"b": other, "a": np.arange(20)}, problems)
    assert verdict(results).headline == headline
    tables = [standings.standings(results), *standings.further_tests(results), *problem_tables.detail_tables(results)]
    assert "nan" not in "".join(table.plain() for table in tables).lower()


def test_rounding_around_the_optimum_picks_no_winner():
    results = results_of({"a": np.full(20, 500.0), "b": np.full(20, np.nextafter(500, 501))}, 8, optimum=500.0)
    assert verdict(results).headline == "No clear winner"


@pytest.mark.parametrize(("floor", "headline"), [(1e-8, "No clear winner"), (0, "a wins")])
def test_errors_below_the_floor_tie(floor, headline):
    results = results_of({"a": np.full(20, 4e-163), "b": np.full(20, 5e-153)}, 8)
    results.settings["error_floor"] = floor
    assert verdict(results).headline == headline
    assert results.errors("a", "p0")[0] == 4e-163


def test_the_share_of_targets_counts_five_to_a_decade():
    results = results_of({"a": [1e-9, 1e3], "b": [1.0, 0.011]}, 2)
    assert target_shares(results) == {"a": 0.5, "b": (11 + 20) / 102}


def test_only_whole_restarts_fit_into_a_budget():
    restart = analysis.best_restart([40, np.inf], budget=100)
    assert restart == (40, 0.75)
