"""What each rewrite of the user's program gains on the CPU: the rate with it, over the rate without.

python benchmarks/rewrites.py
"""

from unittest import mock

import jax
import numpy as np
from common import DIM, print_table, set_up, timed
from workload import rastrigin

import jaxpso
from jaxpso.runtime import programs
from jaxpso.xla import embedding, kernel
from jaxpso.xla.explanations import Explanation

TURN = jaxpso.problems.random_rotation(0, DIM)


def refuse(*program, **options):
    return Explanation("it is timed without")


def gain(module, name, stand_in, fun, method="pso", inside_jit=False, dim=DIM):
    def rate():
        def solve(seed):
            return jaxpso.minimize(fun, jaxpso.Box(-5, 5, dim), method, 200_000, seed=seed).fun

        jax.clear_caches()
        for cached in filter(lambda one: hasattr(one, "cache_clear"), vars(programs).values()):
            cached.cache_clear()
        run = jax.jit(solve) if inside_jit else solve
        return 1 / min(timed(lambda: run(0))[0] for _ in range(12))

    def ratio():
        with_it = rate()
        with mock.patch.object(module, name, stand_in):
            return with_it / rate()

    return f"{np.median([ratio() for _ in range(3)]):.2f}"


def unchanged(program, *_):
    return program


if __name__ == "__main__":
    print(set_up())
    rows = [
        ["one native function", "Rastrigin, `apso`", gain(kernel, "explain_fusing", refuse, rastrigin, "apso")],
        [
            "columns",
            "Rastrigin in 10-D under `jit`",
            gain(embedding, "with_columns", unchanged, rastrigin, "pso", True, 10),
        ],
        ["columns", "Rastrigin under `jit`", gain(embedding, "with_columns", unchanged, rastrigin, "pso", True)],
        ["vector sines", "Rastrigin", gain(kernel, "with_vector_sines", unchanged, rastrigin)],
        [  # without them JAX 0.10 refuses the kernel, so the other way is XLA's plain program
            "own sums",
            "the sphere in 200-D, `apso` under `jit`",
            gain(embedding, "explain_fusing", refuse, lambda x: (x * x).sum(), "apso", True, 200),
        ],
        [
            "own products",
            "a rotated sphere, the default under `jit`",
            gain(embedding, "with_own_loops", unchanged, lambda x: ((TURN @ x) ** 2).sum(), None, True),
        ],
        [
            "own products",
            "the sphere, the default",
            gain(kernel, "with_own_products", unchanged, lambda x: (x * x).sum(), None),
        ],
    ]
    print_table(["rewrite", "on", "gain"], rows)
