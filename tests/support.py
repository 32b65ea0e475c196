"""What several test files share."""

import functools
import gzip
import inspect
import os
import pickle
import subprocess
import sys
from pathlib import Path

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxpso
from jaxpso.core.ledger import Ledger
from jaxpso.core.method import cast
from jaxpso.core.search import Search
from jaxpso.parts.swarm import Rows
from jaxpso.parts.swarm_method import LinkedMethod, SwarmMethod

ROOT = Path(__file__).parent.parent
# The default, the plain swarm and the five papers' own methods get every check.
PRINCIPAL = "hybrid_pso", "pso", "apso", "tad_pso", "mapso", "rsapso", "rpso"
# A step of these evaluates more than once.
SEVERAL_BATCHES = "apso", "eigen_pso", "glpso", "mapso", "olpso", "tad_pso", "tapso", "with_restarts"
# A method that only gives its parent other numbers has no code of its own for the dearest tests to run.
WITH_OWN_CODE = [
    name
    for name, factory in jaxpso.METHODS.items()
    if not inspect.isclass(factory)
    or any(key[0] != "_" and inspect.isroutine(own) for key, own in vars(factory).items())
]


def with_own_hook(hook):
    """The methods that do not leave it to the base classes."""
    usual = getattr(SwarmMethod, hook), getattr(LinkedMethod, hook)
    return [name for name, factory in jaxpso.METHODS.items() if getattr(type(factory()), hook) not in usual]


def for_methods(*groups):
    """Run a test for each `name`. One worker takes all tests of a method, so that they share its compiled programs."""
    names = dict.fromkeys(name for group in groups for name in group)
    return pytest.mark.parametrize("name", [pytest.param(name, marks=pytest.mark.xdist_group(name)) for name in names])


def sphere(x):
    return jnp.sum(x * x)


def rastrigin(x):
    return jnp.sum(x * x + 10 - 10 * jnp.cos(2 * jnp.pi * x))


def stored(format, name):
    """A sample of what users have pickled with an earlier release."""
    return pickle.loads(gzip.decompress((ROOT / f"tests/data/pickles-{format}/{name}.pickle.gz").read_bytes()))


def assert_same(left, right):
    chex.assert_trees_all_equal(*jax.tree.map(np.asarray, (left, right)), strict=True)


def close(actual, expected):
    np.testing.assert_allclose(actual, expected, rtol=1e-11, atol=1e-12)


def turns(rows):
    """For each row, how often it rose after a fall or fell after a rise."""
    signs = [steps[steps != 0] for steps in np.sign(np.diff(rows))]
    return np.array([np.count_nonzero(np.diff(own)) for own in signs])


def python(*arguments, cwd=None, status=0, **environment):
    """Run a new interpreter, and check its exit status."""
    command = [sys.executable, *map(str, arguments)]
    done = subprocess.run(command, cwd=cwd, env=os.environ | environment, capture_output=True, text=True, timeout=1800)
    assert done.returncode == status, done.stdout + done.stderr
    return done


class Recording(Search):
    """Keeps the uniform and normal draws made outside loops, so that NumPy can repeat a step."""

    def __init__(self, *args, **keywords):
        super().__init__(*args, **keywords)
        self.draws = []
        self.depth = 0

    def kept(self, values):
        if not self.depth:
            self.draws.append(values)
        return values

    def uniform(self, *shape):
        return self.kept(super().uniform(*shape))

    def normal(self, *shape):
        return self.kept(super().normal(*shape))

    def _turns(self, *args):
        self.depth += 1
        carry = super()._turns(*args)
        self.depth -= 1
        return carry


def in_step(body, *operands, fun=sphere, dim=4, spent=0, budget=1000, **settings):
    """`body(search, *operands)` on [-10, 10]^dim. Returns its output, its draws and how much it evaluated."""
    problem = jaxpso.Problem(fun, jaxpso.Box(-10, 10, dim), budget, **settings)
    return jax.device_get(_run_in_step(body, problem, np.int32(spent), operands))


@functools.partial(jax.jit, static_argnums=0)
def _run_in_step(body, problem, spent, operands):
    """Calls with the same `body` and shapes share their program, so such a body must read only its arguments."""
    search = Recording(problem, Ledger.blank(problem).replace(evals=spent), jnp.array([12, 34], jnp.uint32))
    return body(search, *operands), search.draws, search.ledger.evals - spent


def _start(search, method):
    return method.start(search)


def _advance(search, method, swarm):
    return method.advance(swarm, search)


def advanced(method, swarm, **options):
    return in_step(_advance, method, swarm, **options)


def midway(method, dim=4, **changes):
    """A method with array settings, and a swarm on the sphere whose positions and bests all differ."""
    method = cast(method, jaxpso.Problem(sphere, jaxpso.Box(-10, 10, dim)))
    swarm = in_step(_start, method, dim=dim)[0]
    generator = np.random.default_rng(0)
    position = generator.uniform(-5, 5, swarm.position.shape)
    best = position * generator.uniform(-1, 1, position.shape)
    values = (best**2).sum(1)
    leader = np.int32(values.argmin())
    return method, swarm.replace(
        **{
            "position": position,
            "velocity": generator.uniform(-1, 1, position.shape),
            "value": (position**2).sum(1),
            "personal_best": best,
            "personal_value": values,
            "global_best": best[leader],
            "global_value": values[leader],
            "leader": leader,
            **changes,
        }
    )


def velocity_of(method, spent=0, **changes):
    method, swarm = midway(method, **changes)
    rows = Rows(0, method.swarm_size)
    velocity, draws, _ = in_step(lambda search, swarm: method.velocity(swarm, rows, search), swarm, spent=spent)
    return velocity, swarm, draws


def arrays_of(swarm):
    return swarm.position, swarm.velocity, swarm.personal_best, swarm.global_best


def rosenbrock(x):
    return (100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum()
