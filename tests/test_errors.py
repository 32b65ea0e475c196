import math

import numpy as np
import pytest
import scipy.optimize
from support import sphere

import jaxpso
from jaxpso import Box, minimize

BOX = Box(-1, 1, dim=3)


TREE = Box({"a": 0.0, "b": [0.0, 0.0]}, 1.0)


CASES = {
    r"reversed.*x\[1\]": lambda: Box([0, 2], [1, 1]),
    "NaN": lambda: Box(0, [1, np.nan]),
    "open bounds need x0": lambda: minimize(sphere, scipy.optimize.Bounds([0], [np.inf])),
    "need x0, a point": lambda: minimize(sphere, [(0, None)]),
    "dim=": lambda: Box(0, 1),
    "different shapes": lambda: Box([0, 0], [1, 1, 1]),
    "different structures": lambda: Box({"a": 0}, {"b": 1}),
    r"2 x 2.*Box": lambda: minimize(sphere, (np.array([0, 1]), np.array([2, 3]))),
    "did you mean 'clpso'": lambda: minimize(sphere, BOX, "clpos"),
    "did you mean 'inertia'": lambda: jaxpso.pso(intertia=0.5),
    "did you mean 'ring'": lambda: jaxpso.pso(topology="rnig"),
    "topology has 3 rows": lambda: jaxpso.pso(topology=np.eye(3)),
    "inertia must be a finite number": lambda: jaxpso.pso(inertia=math.nan),
    "swarm_size must be a whole number from 3": lambda: jaxpso.clpso(swarm_size=2),
    "multiple of 3": lambda: jaxpso.mapso(swarm_size=40),
    "max_evals is 39.*takes 40": lambda: minimize(sphere, BOX, "pso", 39),
    "max_evals must be a whole number": lambda: minimize(sphere, BOX, "pso", 1e12),
    "runs must be": lambda: minimize(sphere, BOX, runs=0),
    "seed must be": lambda: minimize(sphere, BOX, seed=0.5),
    r"scalar.*shape \(3,\)": lambda: minimize(lambda x: x, BOX),
    "scalar.*None": lambda: minimize(lambda x: None, BOX),
    "trace the objective.*jaxpso.host": lambda: minimize(lambda x: math.sin(x[0]), BOX),
    "objective.*jaxpso.host": lambda: minimize(lambda x: np.linalg.norm(x), BOX),
    "trace the constraint.*jaxpso.host": lambda: minimize(sphere, BOX, constraints=lambda x: 1 if x[0] > 0 else 0),
    r"x0 is outside.*x\[2\]": lambda: minimize(sphere, BOX, x0=[0, 0, 2]),
    "x0 has shape": lambda: minimize(sphere, BOX, x0=[0, 0]),
    "x0 does not match the structure": lambda: minimize(lambda p: p["a"], TREE, x0={"a": 0.5}),
    "no whole number lies between 0.2 and 0.8": lambda: minimize(sphere, [(0.2, 0.8)], integrality=True),
    "3 variables": lambda: minimize(sphere, BOX, constraints=scipy.optimize.LinearConstraint([[1, 1]], 0, 1)),
    "polish must be": lambda: minimize(sphere, BOX, polish="bfgs"),
    "history evals must increase": lambda: minimize(sphere, BOX, history=jaxpso.History([5, 3])),
    "per_run data has 2": lambda: minimize(lambda x, a: a, BOX, runs=3, args=(jaxpso.per_run([1.0, 2.0]),)),
    "GiB": lambda: minimize(sphere, Box(0, 1, 1e6), jaxpso.pso(swarm_size=1e6)),
}


@pytest.mark.parametrize("message", CASES)
def test_the_error_names_the_cause(message, compilations):
    with pytest.raises((ValueError, TypeError, MemoryError), match=message):
        CASES[message]()
    assert not compilations
