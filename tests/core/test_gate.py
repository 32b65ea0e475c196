"""The gate's stages, on batches that are made by hand."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import sphere

from jaxpso import Box, Problem
from jaxpso.core import gate
from jaxpso.core.ledger import Ledger

BOX = Box(-10, 10, 2)
POINTS = np.array([[3.0, 0], [1, 0], [2, 0], [0, 0]])
ALL = np.ones(4, bool)


@jax.jit
def through_gate(problem, mask=ALL, key=None):
    return gate.evaluate(problem, Ledger.blank(problem), POINTS, mask, key, repair=False)


def test_a_whole_variable_goes_to_the_nearest_and_any_point_into_the_box():
    problem = Problem(sphere, BOX, integrality=[True, False])
    points = np.array([[2.49, 2.49], [2.5, np.inf], [-2.51, -11], [-2.45, 0], [10.6, 0]])
    admitted = jax.jit(gate.admit_points)(problem, points)
    assert admitted.tolist() == [[2, 2.49], [3, 10], [-3, -10], [-2, 0], [10, 0]]


@pytest.mark.parametrize(
    ("budget", "mask", "scores"),
    [
        (9, [1, 1, 1, 1], [9, 1, 4, 0]),
        (9, [1, 0, 1, 0], [9, np.inf, 4, np.inf]),
        (2, [1, 1, 1, 1], [9, 1, np.inf, np.inf]),
        (2, [1, 0, 1, 1], [9, np.inf, 4, np.inf]),
    ],
)
def test_only_the_wanted_rows_count_as_far_as_the_budget_goes(budget, mask, scores):
    ledger, batch = through_gate(Problem(sphere, BOX, budget), np.array(mask, bool))
    assert batch.scores.tolist() == scores
    assert ledger.evals == np.isfinite(scores).sum()
    assert ledger.best_value == min(scores)
    assert ledger.best_x.tolist() == POINTS[np.argmin(scores)].tolist()


def test_each_row_of_a_noisy_function_has_its_own_key():
    problem = Problem(lambda x, key: jax.random.uniform(key), BOX, stochastic=True)
    values = [through_gate(problem, key=np.uint32([1, seed]))[1].values for seed in (2, 3)]
    assert len(np.unique(values)) == 8


def with_limits(x, nan_at):
    """The first limit holds from 2 on. One entry of the three is NaN at the first point."""
    entries = jnp.array([sphere(x), 2 - x[0], -1.0])
    entries = jnp.where((jnp.arange(3) == nan_at) & (x[0] == 3), jnp.nan, entries)
    return entries[0], entries[1:]


def test_feasible_points_rank_first_by_value_and_the_others_by_violation():
    ledger, batch = through_gate(Problem(with_limits, BOX, args=(-1,), constraints="returned"))
    assert np.argsort(batch.scores).tolist() == [2, 0, 1, 3]
    assert (ledger.best_value, ledger.violation, ledger.failures) == (4, 0, 0)


@pytest.mark.parametrize("nan_at", range(3), ids=["the value", "the first limit", "the second limit"])
def test_one_nan_is_a_failure_and_ranks_last(nan_at):
    ledger, batch = through_gate(Problem(with_limits, BOX, args=(nan_at,), constraints="returned"))
    assert ledger.failures == 1
    assert batch.scores[0] > batch.scores[1:].max()
