"""`pso` under the user's own `scan` and `vmap`, by ask and tell and by `step`, beside evosax's PSO, on workload W.

python benchmarks/inside_jax.py          rates on this machine
python benchmarks/inside_jax.py h100     kernels in a step, compiled for an H100; needs jax[cuda13-local]
"""

import sys

import jax
import numpy as np
from common import BUDGET, DIM, RUNS, SWARM, print_table, set_up, timed
from workload import EDGE, evosax_run, rastrigin, sphere

import jaxpso

BOX, STEPS = jaxpso.Box(-EDGE, EDGE, DIM), BUDGET // SWARM
METHOD = jaxpso.pso(boundary="clip")  # as evosax's points are clipped, so that every step counts in full


def by_ask_and_tell(fun):
    optimizer = jaxpso.Optimizer(BOX, METHOD, BUDGET)

    def step(state, _):
        return optimizer.tell(state, jax.vmap(fun)(optimizer.ask(state))), None

    return lambda key: jax.lax.scan(step, optimizer.init(key), length=STEPS)[0].best_value


def by_step(fun):
    problem = jaxpso.Problem(fun, BOX, BUDGET)

    def step(state, _):
        return METHOD.step(state, problem), None

    return lambda key: jax.lax.scan(step, METHOD.init(key, problem), length=STEPS - 1)[0].best_value


WAYS = {"evosax": evosax_run, "ask and tell": by_ask_and_tell, "`step`": by_step}


def rates(fun):
    keys = jax.random.split(jax.random.key(0), RUNS)
    programs = [jax.jit(jax.vmap(way(fun))) for way in WAYS.values()]
    best = np.min([[timed(lambda run=run: run(keys))[0] for run in programs] for _ in range(15)], axis=0)
    return [f"{RUNS * BUDGET / seconds / 1e6:.1f} ({best[0] / seconds:.2f})" for seconds in best]


def kernels(fun):
    from accelerators import device_of
    from launches import Program

    keys = jax.ShapeDtypeStruct(
        (RUNS, 2), np.uint32, sharding=jax.sharding.make_single_device_sharding(device_of("h100"))
    )
    programs = [Program(jax.jit(jax.vmap(way(fun))).lower(keys).compile().as_text()) for way in WAYS.values()]
    return [f"{program.launches(program.entry)[0] / STEPS:.1f}" for program in programs]


if __name__ == "__main__":
    if sys.argv[1:] == ["h100"]:
        jax.config.update("jax_platforms", "cpu")  # or JAX looks for a real GPU
        print_table(["kernels in a step", *WAYS], ([fun.__name__, *kernels(fun)] for fun in (sphere, rastrigin)))
    else:
        print(set_up())
        print_table(["M evals/s (times evosax)", *WAYS], ([fun.__name__, *rates(fun)] for fun in (sphere, rastrigin)))
