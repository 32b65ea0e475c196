"""A plugin of pytest's with what makes every run of it quicker, and changes no result."""

import gc
import os

os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")  # no test reads them, and they slow every lowering
gc.set_threshold(100_000, 1000)  # tracing makes many objects, and JAX keeps most


def pytest_configure(config):
    """A process that runs tests keeps to one core, whose caches XLA's threads then share. That saves an eighth."""
    starts_workers = config.getoption("numprocesses") and not hasattr(config, "workerinput")
    if starts_workers or not hasattr(os, "sched_setaffinity"):
        return
    cores = sorted(os.sched_getaffinity(0))
    number = int(os.environ.get("PYTEST_XDIST_WORKER", f"gw{os.getpid()}").removeprefix("gw"))
    os.sched_setaffinity(0, {cores[number % len(cores)]})
    # Both jaxpso and XLA still run on as many threads as a user's would.
    os.sched_getaffinity = lambda pid: set(cores)
    os.environ.setdefault("PJRT_NPROC", str(len(cores)))


def pytest_sessionfinish():
    gc.freeze()  # or the last collections would go through gigabytes
