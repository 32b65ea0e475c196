"""Any Python optimiser as a baseline: here one from evosax, beside a swarm.

On the command line it is `--methods pso,examples/evosax_baseline.py:separable_cma`.
"""

import functools

import jax
import numpy as np
from evosax.algorithms import Sep_CMA_ES

import jaxpso
from jaxpso.studies import plots


@functools.cache
def compiled(population, dim):
    strategy = Sep_CMA_ES(population_size=population, solution=np.zeros(dim))
    return strategy.default_params.replace(std_init=0.2), *map(jax.jit, (strategy.init, strategy.ask, strategy.tell))


@jaxpso.studies.baseline
def separable_cma(objective, seed, population=16):
    """It searches in units of the box. The objective ends the loop when the budget is spent."""
    settings, init, ask, tell = compiled(population, objective.dim)
    key = jax.random.key(seed)
    state = init(key, np.random.uniform(size=objective.dim), settings)
    while True:
        key, draw = jax.random.split(key)
        shares, state = ask(draw, state, settings)
        values = objective(objective.lower + np.asarray(shares) * (objective.upper - objective.lower))
        state = tell(draw, shares, values, state, settings)[0]


if __name__ == "__main__":
    results = jaxpso.studies.compare(["pso", separable_cma], ["bbob/2"], dim=5, runs=5, max_evals=3000)
    print(dict(zip(results.methods, results.medians()[0], strict=True)))

    plots.convergence(results, "bbob/2").savefig("evosax_baseline.png")
