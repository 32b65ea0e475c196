import jax.numpy as jnp
import numpy as np
import pytest
from support import in_step

import jaxpso
from jaxpso import Bits, host, pareto
from jaxpso.methods.pareto.many import thin_by_shifted_distance

pytestmark = pytest.mark.usefixtures("as_a_user")

both = pytest.mark.parametrize("method", jaxpso.PARETO_METHODS)


def test_thinning_against_a_plain_version():
    values = np.random.default_rng(0).uniform(size=(12, 5))
    left = list(range(1, 12))
    for _ in range(6):
        lead = {
            i: min(np.linalg.norm(np.maximum(values[j], values[i]) - values[i]) for j in left if j != i) for i in left
        }
        left.remove(min(left, key=lead.get))
    members = np.arange(12) > 0
    nobody = np.zeros(12, bool)
    found = in_step(lambda search: thin_by_shifted_distance(search, values, members, nobody, jnp.int32(6), 12)[0])[0]
    assert np.flatnonzero(found).tolist() == left


@both
@pytest.mark.parametrize(("objectives", "on_host"), [(4, True), (10, False)])
def test_a_front_converges(method, objectives, on_host):
    problem = jaxpso.problems.get("dtlz/2", objectives=objectives)
    values = pareto(host(problem.fun) if on_host else problem.fun, problem.bounds, method, 10_000).front()[1]
    assert np.median(np.linalg.norm(values, axis=1)) < 1.05
    assert values.max(0).min() > 0.5


@both
def test_few_of_many_bits_may_be_set(method):
    result = pareto(lambda b: (-b[:150].sum(), -b[150:].sum()), Bits(300), method, constraints=lambda b: b.sum() - 10)
    assert result.success
    assert result.front()[1].sum(1).min() == -10
