"""For someone who has a GPU or a TPU: checks, and the kernel's rate beside XLA's program and evosax, as a report.

pip install ".[test,benchmarks,cuda]"      or tpu
python benchmarks/device.py [--methods pso,apso] [--runs 30 256 1024 4096]
"""

import argparse
import itertools
import subprocess
import sys
from pathlib import Path

import numpy as np
import workload
from common import BUDGET, DIM, print_table, set_up, timed

import jaxpso

SHORT = 400  # evaluations


def contract(methods: list[str]) -> subprocess.CompletedProcess[str]:
    """Before this process touches the device, which serves one at a time."""
    command = [sys.executable, "-m", "pytest", "-q", "--tb=line", "tests/methods/test_contract.py"]
    return subprocess.run(
        [*command, "--methods", ",".join(methods)], cwd=Path(__file__).parent.parent, capture_output=True, text=True
    )


def solved(name: str, runs: int, kernel: bool, budget: int = BUDGET) -> jaxpso.Result:
    box = jaxpso.Box(-workload.EDGE, workload.EDGE, DIM)
    return jaxpso.minimize(workload.rastrigin, box, name, budget, runs=runs, kernel=kernel)


def agrees(name: str, runs: int) -> bool:
    """Early on, before rounding has parted the searches, nearly every run of the kernel is at XLA's point."""
    kernel, plain = (solved(name, runs, kernel, SHORT) for kernel in (True, False))
    same = np.isclose(kernel.x, plain.x, atol=1e-3).all(axis=1) & (kernel.nfev == plain.nfev)
    return bool(same.mean() > 0.9 and np.allclose(kernel.fun, workload.rastrigin(kernel.x), rtol=1e-4))


def row(runs: int, methods: list[str]) -> list[str]:
    solvers = [workload.with_evosax(workload.rastrigin, runs)]
    for name, kernel in itertools.product(methods, (True, False)):
        solvers.append(lambda name=name, kernel=kernel: solved(name, runs, kernel).fun)
    errors = [np.median(timed(solve)[1]) for solve in solvers]
    rates = runs * BUDGET / np.median([[timed(solve)[0] for solve in solvers] for _ in range(3)], axis=0)
    return [str(runs), *(f"{rate / 1e6:.1f} ({error:.2g})" for rate, error in zip(rates, errors, strict=True))]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--methods", default="pso,apso,rpso", help='separated by commas, or "all"')
    parser.add_argument("--runs", type=int, nargs="+", default=[30, 256, 1024, 4096])
    options = parser.parse_args()
    methods = list(jaxpso.METHODS) if options.methods == "all" else options.methods.split(",")
    tests = contract(methods)
    print(f"jaxpso {jaxpso.__version__} on {set_up()}")
    print(f"\nThe contract:\n\n```\n{(tests.stdout + tests.stderr).strip()}\n```")
    wrong = [(name, runs) for name in methods for runs in options.runs if not agrees(name, runs)]
    print(f"\nThe kernel against XLA's program: {f'DIFFERS for {wrong}' if wrong else 'the same searches'}")
    print(f"\nMillions of evaluations a second on {DIM}-D Rastrigin after compiling, and the median error:")
    columns = [f"{name}, {program}" for name in methods for program in ("kernel", "XLA")]
    print_table(["runs", "evosax", *columns], (row(runs, methods) for runs in options.runs))
    return tests.returncode or bool(wrong)


if __name__ == "__main__":
    sys.exit(main())
