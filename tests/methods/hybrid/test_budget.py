import jax.numpy as jnp
import numpy as np
from support import close, in_step

from jaxpso.methods.hybrid.budget import Budgets


def test_a_search_spends_its_allowance_and_carries_its_debt_and_a_gain_earns_more():
    def two_rounds(search):
        def batch_of_seven(turns):
            search.evaluate(jnp.ones((7, 4)))
            return turns + 1

        weights = jnp.array([1.0, 2, 2])
        idle = Budgets.none(search, 3).replace(idle=jnp.full(3, 1e9))
        first, turns = idle.granted(search, weights, 10).spend(search, 1, batch_of_seven, 0)
        return first, turns, first.granted(search, weights, 10)

    (first, turns, second), _, spent = in_step(two_rounds)
    assert turns == 3 and spent == 21 and first.finder == 1
    close(first.left, [10, -1, 20])
    close(second.left - first.left, [10, 20 * (1 + 8 * np.exp(-14 / 270)), 20])
