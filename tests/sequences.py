"""Features are drawn together, and then actions. After each, the result is held to the user's own function."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np

import jaxpso
from jaxpso import Box, Choice, Integer, Problem, Real, Status, host, minimize

SEQUENCES_OF_A_KIND = 8  # they share their features, and so their compiled programs
NOISE = 0.05
ACTIONS = "stop", "pickle", "resume", "resume_spent", "change_data", "change_bounds", "refresh"


def as_vector(x, xp):
    return xp.stack([x["a"], x["n"] * 1.0, x["c"]]) if isinstance(x, dict) else x


def bowl(x, centre, xp=jnp):
    return xp.sum((as_vector(x, xp) - centre) ** 2)


def limit(x, centre):
    return (x["a"] if isinstance(x, dict) else x[0]) - centre[0] + 0.5


def on_the_host(x, centre, key=None):
    return bowl(x, centre, np) + (0 if key is None else NOISE * np.random.default_rng(key).normal())


def in_jax(x, centre, key=None):
    return bowl(x, centre) + (0 if key is None else NOISE * jax.random.normal(key))


def solve(key, method, budget, centre, state, bounds, **more):
    fun, runs, *options = key
    return minimize(
        fun, method=method, max_evals=budget, args=(centre,), state=state, runs=runs, **dict(options), **bounds, **more
    )


solve_under_jit = jax.jit(solve, static_argnums=0)


class Sequence:
    def __init__(self, number):
        features = np.random.default_rng([0, number // SEQUENCES_OF_A_KIND])
        self.random = np.random.default_rng([1, number])
        self.method = jaxpso.hybrid_pso() if features.random() < 0.25 else jaxpso.pso(swarm_size=10)
        self.space = features.choice(["box", "kinds", "open"])
        self.is_host, self.is_jitted, self.is_noisy, is_constrained, has_tol, has_runs = features.random(6) < 0.4
        self.options = {"stochastic": bool(self.is_noisy), "constraints": limit if is_constrained else None}
        self.options["tol"] = 1e-3 if has_tol else None
        self.runs = 2 if has_runs else None
        self.fun = host(on_the_host) if self.is_host else in_jax
        self.budget = 400
        self.state = None
        self.centre = self.random.uniform(-1, 3, 3)
        self.draw_bounds()

    def draw_bounds(self):
        self.lower = self.random.uniform(-4, -2, 3)
        self.upper = self.random.uniform(1.1, 4, 3)
        self.start = self.random.uniform(1.01, 50, 3) * [1, 1e-9, 1]

    def bounds(self):
        if self.space == "open":
            return {"bounds": Box(self.lower, np.inf), "x0": self.start}
        if self.space == "box":
            return {"bounds": Box(self.lower, self.upper)}
        whole = Integer(-2, int(self.upper[1]))
        return {"bounds": {"a": Real(self.lower[0], self.upper[0]), "n": whole, "c": Choice([0.0, 1.0, self.upper[2]])}}

    def search(self, **more):
        key = self.fun, self.runs, *self.options.items()
        arguments = self.method, self.budget, self.centre, self.state, self.bounds()
        if self.is_jitted and not more and self.space == "box":
            result = solve_under_jit(key, *arguments)
        elif self.is_jitted and not more and self.random.random() < 0.02:  # these bounds are constants, so it compiles
            result = jax.jit(lambda *some: solve(key, *some, arguments[-1]))(*arguments[:-1])
        else:
            result = solve(key, *arguments, **more)
        self.state = result.state
        for run in range(self.runs or 1):
            own = result.replace(state=None)
            self.check(jax.tree.map(lambda leaf, run=run: leaf[run], own) if self.runs else own)

    def check(self, result):
        assert result.nfev <= self.budget
        if np.isnan(result.fun):
            assert self.is_noisy
            assert not result.success
        else:
            self.check_point(result.x, result.fun, result.violation)
        assert result.success or result.status in (Status.CHANGED, Status.NO_ESTIMATE, Status.INFEASIBLE)

    def check_point(self, x, value, violation):
        x = jax.device_get(x)
        np.testing.assert_allclose(
            value, bowl(x, self.centre, np), rtol=1e-9, atol=6 * NOISE if self.is_noisy else 1e-12
        )
        if self.options["constraints"]:
            np.testing.assert_allclose(violation, max(limit(x, self.centre), 0), atol=1e-9)
        vector = as_vector(x, np)
        assert np.all(vector >= self.lower)
        assert self.space == "open" or np.all(vector <= self.upper)
        assert self.space != "kinds" or vector[2] in (0, 1, self.upper[2])

    def stop(self):
        self.budget += 400
        self.search(callback=lambda now: np.min(now.nfev) > self.budget - 300)

    def pickle(self):
        self.state = pickle.loads(pickle.dumps(self.state))
        self.resume()

    def resume(self):
        self.budget += int(self.random.choice([1, 7, 300]))
        self.search()

    def resume_spent(self):
        self.search()

    def change_data(self):
        self.centre = self.random.uniform(-1, 3, 3)
        self.random.choice([self.resume, self.resume_spent])()

    def change_bounds(self):
        self.draw_bounds()
        self.random.choice([self.resume, self.resume_spent])()

    def refresh(self):
        """By `replace`, on the first run alone."""
        problem = Problem(self.fun, max_evals=self.budget, args=(self.centre,), **self.options, **self.bounds())
        self.centre = self.random.uniform(-1, 3, 3)
        self.budget += int(self.random.choice([0, 100]))
        state = jax.tree.map(lambda leaf: leaf[0], self.state) if self.runs else self.state
        state = self.method.refresh(state, problem.replace(args=(self.centre,), max_evals=self.budget))
        self.check_point(state.best_x, state.best_value, state.ledger.violation)
        if not self.runs:
            self.state = state
        self.resume()


def check_sequence(number):
    sequence = Sequence(number)
    sequence.search()
    for action in sequence.random.choice(ACTIONS, 5):
        print(number, action)
        getattr(sequence, action)()
