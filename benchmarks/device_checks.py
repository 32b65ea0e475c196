"""The parts of `device.py` that check results. Each asks for the kernel, so none can pass on XLA's program."""

import argparse
import multiprocessing
import os
import shutil
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import jax
import numpy as np
import scipy.stats
from common import DIM, print_table
from workload import EDGE, rastrigin

import jaxpso
from jaxpso.xla.abilities import cores

SIMULATED = "SIMULATED_TOOLKIT" in os.environ
MAIN_METHODS = ["pso", "apso", "rpso", "hybrid_pso"]
SHORT = 400  # evaluations
RUNS = 30
MOST_PROCESSES = 8


def has_gpu() -> bool:
    return jax.default_backend() == "gpu"


def require_accelerator() -> None:
    if jax.default_backend() == "cpu":
        sys.exit("JAX finds no GPU and no TPU here")


def contract(options: argparse.Namespace) -> bool:
    import pytest

    tests = Path(__file__).parent.parent / "tests/methods/test_contract.py"
    chosen = ["--kernel", "true", "--methods", ",".join(options.methods or MAIN_METHODS)]
    if has_gpu():  # a TPU serves one process
        chosen += ["-n", str(min(cores(), MOST_PROCESSES))]
    return pytest.main([str(tests), "-v", "--tb=short", "-p", "no:cacheprovider", *chosen]) == 0


def objectives(x: Any, xp: Any = jax.numpy) -> Any:
    return xp.stack([rastrigin(x, xp), x.sum(-1)], axis=-1)


def search(name: str, runs: int, budget: int, edge: float = EDGE, **options: Any) -> Any:
    box = jaxpso.Box(-edge, edge, DIM)
    if name in jaxpso.PARETO_METHODS:
        return jaxpso.pareto(objectives, box, name, budget, runs=runs, **options)
    return jaxpso.minimize(rastrigin, box, name, budget, runs=runs, **options)


def search_by_kernel(name: str, runs: int, budget: int) -> Any:
    with jaxpso.explain() as programs:
        result = jax.device_get(search(name, runs, budget, kernel=True))
    if has_gpu() and not programs[0].kernel:
        raise RuntimeError(f"{name} ran as {programs[0]}")
    return result


def share_alike(one: Any, other: Any) -> float:
    """Of the runs: those that have taken the same course."""
    best, others_best = (np.asarray(result.state.best_x) for result in (one, other))
    return float(np.mean(np.isclose(best, others_best, atol=1e-3).all(axis=1) & (one.nfev == other.nfev)))


def against_the_cpu(name: str, x64: bool) -> list[Any]:
    """Some methods magnify rounding. How much shows on the CPU, with a box that is wider in its last bits."""
    with jax.enable_x64(x64):
        found = search_by_kernel(name, RUNS, SHORT)
        wider = EDGE * (1 + 4 * float(np.finfo(found.fun.dtype).eps))
        with jax.default_device("cpu"):
            expected, control = (jax.device_get(search(name, RUNS, SHORT, edge)) for edge in (EDGE, wider))
    points = found.x.astype(float)
    if name in jaxpso.PARETO_METHODS:
        is_true = np.allclose(found.fun[found.mask], objectives(points[found.mask], np), 1e-4, 1e-3)
    else:
        is_true = np.allclose(found.fun, rastrigin(points, np), 1e-4, 1e-3)
    alike, alike_by_rounding = share_alike(found, expected), share_alike(control, expected)
    chance = scipy.stats.ks_2samp(found.state.best_value, expected.state.best_value, method="asymp").pvalue
    agrees = is_true and 1 - alike <= 0.2 + 3 * (1 - alike_by_rounding) and chance > 1e-4
    shares = [f"{share:.0%}" for share in (alike, alike_by_rounding)]
    return [f"`{name}`", found.fun.dtype, *shares, "agrees" if agrees else "DIFFERS"]


def methods(options: argparse.Namespace) -> bool:
    names = options.methods or [*jaxpso.METHODS, *jaxpso.PARETO_METHODS]
    cases = [(name, x64) for name in names for x64 in ([False, True] if has_gpu() else [False])]
    verdicts = []

    def noted(row: list[Any]) -> list[Any]:
        verdicts.append(row[-1])
        return row

    with ProcessPoolExecutor(min(cores(), MOST_PROCESSES), multiprocessing.get_context("spawn")) as pool:
        each = pool.map if has_gpu() else map
        header = ["method", "precision", "runs that are the CPU's", "the same for a wider box", ""]
        print_table(header, map(noted, each(against_the_cpu, *zip(*cases, strict=True))))
    return set(verdicts) == {"agrees"}


def sanitizer(options: argparse.Namespace) -> bool:
    if not has_gpu():
        print("It is for NVIDIA's GPUs.")
        return True
    searches = [sys.executable, __file__, *(options.methods or MAIN_METHODS)]
    if SIMULATED:
        print("It needs a real driver, so the searches run without it.")
        return subprocess.run(searches, check=False).returncode == 0
    tool = shutil.which("compute-sanitizer") or shutil.which("/usr/local/cuda/bin/compute-sanitizer")
    if tool is None:
        sys.exit("compute-sanitizer is not on the PATH. It comes with the CUDA toolkit")
    flags = ["--error-exitcode", "1", "--report-api-errors", "no", "--kernel-name", "kns=jaxpso_runs"]
    checks = [
        subprocess.Popen([tool, "--tool", check, "--prefix", f"{check}:", *flags, *searches])
        for check in ("memcheck", "racecheck", "synccheck")
    ]
    return not any([check.wait() for check in checks])  # noqa: C419


PARTS = {"contract": contract, "methods": methods, "sanitizer": sanitizer}

if __name__ == "__main__":  # under the sanitizer. A few runs have large blocks, and many have small ones
    for method in sys.argv[1:]:
        for count in [3] if SIMULATED else [3, 1400]:
            print(f"{method}, {count} runs: best {search_by_kernel(method, count, 160).fun.min():.4g}", flush=True)
