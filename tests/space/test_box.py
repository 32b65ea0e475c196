import numpy as np
import pytest
import scipy.optimize
from support import rastrigin

from jaxpso import Box, minimize

pytestmark = pytest.mark.xdist_group("minimize")


BOX = Box(-5, 5, dim=4)


@pytest.mark.parametrize(
    "bounds",
    [
        [(-5, 5)] * 4,
        (-5 * np.ones(4), 5 * np.ones(4)),
        scipy.optimize.Bounds([-5] * 4, [5] * 4),
        np.array([[-5, 5]] * 4),
        Box(-5, [5, 5, 5, 5]),
    ],
)
def test_bounds_in_every_form(bounds):
    assert minimize(rastrigin, bounds, "pso", 800).fun == minimize(rastrigin, BOX, "pso", 800).fun
