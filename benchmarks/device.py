"""For someone who has a GPU or a TPU: the contract, and workload W from 30 to 4,096 runs beside evosax, as a report.

pip install ".[test,benchmarks,cuda]"      or tpu
python benchmarks/device.py [--methods pso,apso] [--runs 30 256 1024 4096]
"""

import argparse
import subprocess
import sys
from pathlib import Path

import numpy as np
import workload
from common import BUDGET, DIM, print_table, set_up, timed

import jaxpso


def contract(methods: list[str]) -> subprocess.CompletedProcess[str]:
    """Before this process touches the device, which serves one at a time."""
    command = [sys.executable, "-m", "pytest", "-q", "--tb=line", "tests/methods/test_contract.py"]
    return subprocess.run(
        [*command, "--methods", ",".join(methods)], cwd=Path(__file__).parent.parent, capture_output=True, text=True
    )


def row(runs: int, methods: list[str]) -> list[str]:
    box = jaxpso.Box(-workload.EDGE, workload.EDGE, DIM)
    solvers = [workload.with_evosax(workload.rastrigin, runs)]
    solvers += [
        lambda name=name: jaxpso.minimize(workload.rastrigin, box, name, BUDGET, runs=runs).fun for name in methods
    ]
    errors = [np.median(timed(solve)[1]) for solve in solvers]
    rates = runs * BUDGET / np.median([[timed(solve)[0] for solve in solvers] for _ in range(3)], axis=0)
    return [str(runs), *(f"{rate / 1e6:.1f} ({error:.2g})" for rate, error in zip(rates, errors, strict=True))]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--methods", default="pso,clpso,apso,hybrid_pso", help='separated by commas, or "all"')
    parser.add_argument("--runs", type=int, nargs="+", default=[30, 256, 1024, 4096])
    options = parser.parse_args()
    methods = list(jaxpso.METHODS) if options.methods == "all" else options.methods.split(",")
    tests = contract(methods)
    print(f"jaxpso {jaxpso.__version__} on {set_up()}")
    print(f"\nThe contract:\n\n```\n{(tests.stdout + tests.stderr).strip()}\n```")
    print(f"\nMillions of evaluations a second on {DIM}-D Rastrigin after compiling, and the median error:")
    print_table(["runs", "evosax", *methods], (row(runs, methods) for runs in options.runs))
    return tests.returncode


if __name__ == "__main__":
    sys.exit(main())
