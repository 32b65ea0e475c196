"""Proves that a change to the compiler leaves the kernels' results as they were, bit for bit.

scripts/simulate python simulator/replay.py [REVISION] [--methods pso,apso]

It runs short searches as the kernel, by the working tree and by a revision (default: HEAD), and compares whole states.
"""

import argparse
import hashlib
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

import jaxpso

ROOT = Path(__file__).resolve().parent.parent
BUDGET = 400


def rastrigin(x: jax.Array) -> jax.Array:
    return jnp.sum(x * x - 10 * jnp.cos(2 * jnp.pi * x) + 10)


def rosenbrock(x: jax.Array) -> jax.Array:
    return jnp.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)


def turned_cone(x: jax.Array) -> jax.Array:
    turned = np.random.default_rng(0).normal(size=(len(x), len(x))) @ x
    return jnp.sqrt(turned @ turned) + jnp.abs(turned).max()


# The objective, its variables, the runs and float64. On one multiprocessor, 1 run has many warps and 20 have one each.
CASES = [(rastrigin, 30, 1, False), (rosenbrock, 30, 20, False), (turned_cone, 7, 2, True)]


def digests(name: str) -> Iterator[str]:
    for fun, dim, runs, x64 in CASES:
        box = jaxpso.Box(-5, 5, dim)
        with jax.enable_x64(x64):
            if name in jaxpso.PARETO_METHODS:
                result = jaxpso.pareto(lambda x: (fun(x), x.sum()), box, name, BUDGET, runs=runs, kernel=True)  # noqa: B023
            else:
                result = jaxpso.minimize(fun, box, name, BUDGET, runs=runs, kernel=True)
        data = b"".join(np.asarray(leaf).tobytes() for leaf in jax.tree.leaves(result.state))
        yield f"{name} on {fun.__name__}: {hashlib.sha256(data).hexdigest()[:16]}"


def start(tree: Path, methods: str) -> subprocess.Popen[str]:
    settings = {"PYTHONPATH": f"{tree}:{os.environ['PYTHONPATH']}", "SIMULATED_MULTIPROCESSORS": "1"}
    command = [sys.executable, __file__, "--print", "--methods", methods]
    return subprocess.Popen(command, env=os.environ | settings, stdout=subprocess.PIPE, text=True)


def compare(revision: str, methods: str) -> bool:
    with tempfile.TemporaryDirectory() as earlier:
        archive = subprocess.check_output(["git", "archive", revision, "jaxpso"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", earlier], input=archive, check=True)
        with start(Path(earlier), methods) as before, start(ROOT, methods) as after:
            same = []
            for old, new in zip(before.stdout, after.stdout, strict=True):
                same.append(old == new)
                print(f"{new.partition(':')[0]}: {'the same' if same[-1] else 'DIFFERS'}", flush=True)
    print(f"{sum(same)} of {len(same)} searches have the bits of {revision}")
    return all(same) and before.returncode == after.returncode == 0


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("revision", nargs="?", default="HEAD")
    parser.add_argument("--methods", default=",".join([*jaxpso.METHODS, *jaxpso.PARETO_METHODS]))
    parser.add_argument("--print", action="store_true", help="only print the digests of the states")
    options = parser.parse_args()
    if not options.print:
        return not compare(options.revision, options.methods)
    for name in options.methods.split(","):
        print(*digests(name), sep="\n", flush=True)
    return 0


if __name__ == "__main__":
    sys.exit(main())
