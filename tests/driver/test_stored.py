"""What the first release pickled goes on running. The contract has a state of every method."""

import jax.numpy as jnp
import numpy as np
import pytest
from support import stored

from jaxpso import Box, History, minimize

BOX, CENTRE = Box([-3.0, 0.0, 1.0], [2.0, 4.0, 9.0]), np.array([1.0, 0.5, 8.0])


def test_a_state_of_the_default_method_with_its_history(as_a_user):
    state, options = stored("default_in_float32"), {"history": History(5), "constraints": lambda x: x[0] - 1.5}
    result = minimize(lambda x: jnp.sum((x - CENTRE) ** 2), BOX, max_evals=1500, state=state, **options)
    assert result.success and result.nfev == 1500 and result.fun < state.best_value / 100
    assert result.history.best[0] == state.ledger.best_at[0]


@pytest.mark.parametrize("label", ["default", "apso, within a step", "before the first tell", "olpso in float64"])
def test_ask_and_tell(label, as_a_user):
    search, asked, told = stored("ask_tell")[label]
    assert np.array_equal(search.ask(), asked)
    values = list(told)
    while not search.done:
        points = search.ask()
        values += list(((points - CENTRE) ** 2).sum(1))
        search.tell(values[-len(points) :])
    assert search.result.nfev == len(values) and search.result.fun == pytest.approx(min(values), rel=1e-6)
    assert search.result.fun < 0.1 and ((np.asarray(search.result.x) - CENTRE) ** 2).sum() < 0.1
