import pickle

import numpy as np
import pytest
from support import close, rosenbrock

import jaxpso
from jaxpso import Box, host, minimize

BOX = Box(-5, 5, dim=3)


def test_ask_and_tell_is_the_same_run_as_minimize_and_survives_pickle():
    search = jaxpso.AskTell(BOX, "apso", 300, seed=4)
    while not search.done:
        points = search.ask()
        search = pickle.loads(pickle.dumps(search))
        search.tell([rosenbrock(point) for point in points])
    close(search.result.x, minimize(host(rosenbrock), BOX, "apso", 300, seed=4).x)


def test_a_wrong_tell_loses_nothing():
    search = jaxpso.AskTell(BOX, "pso", 40)
    with pytest.raises(RuntimeError, match="ask before"):
        search.tell([1.0])
    points = search.ask()
    with pytest.raises(ValueError, match="needs 40 values"):
        search.tell([1.0, 2.0])
    assert np.array_equal(search.ask(), points)
    search.tell(points[:, 0])
    assert search.done and search.result.fun == points[:, 0].min()
