import pytest
from support import assert_same, sphere

import jaxpso
from jaxpso import Box

pytestmark = pytest.mark.xdist_group("minimize")


BOX = Box(-5, 5, dim=4)


def test_a_finished_state_stays_as_it_is():
    method, problem = jaxpso.pso(), jaxpso.Problem(sphere, BOX, 70)
    state = method.step(method.init(0, problem), problem)
    assert state.done and state.evals == 70 and state.best_value == pytest.approx(sphere(state.best_x))
    assert_same(method.step(state, problem), state)
