"""Computing the runs that one cell lacks."""

import contextlib
import dataclasses
import importlib.metadata
import platform
import threading
import time
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from jaxpso.base import random
from jaxpso.base.arrays import concatenate_trees
from jaxpso.base.defaults import use_jax_defaults
from jaxpso.base.types import JsonObject, Progress
from jaxpso.core.method import Method
from jaxpso.core.problem import Problem
from jaxpso.core.status import Status
from jaxpso.driver.result import Result
from jaxpso.driver.solve import solve
from jaxpso.migrations.cells import goes_on_with_gradients
from jaxpso.objective.host import on_host
from jaxpso.objective.per_run import check_runs, of_run
from jaxpso.runtime.devices import DeviceChoice, choose_devices
from jaxpso.runtime.history import History
from jaxpso.runtime.kernels import KernelChoice
from jaxpso.runtime.options import Options
from jaxpso.space.box import Box
from jaxpso.space.domain import in_float32
from jaxpso.space.variables import MixedBox
from jaxpso.studies.reading.study import Study
from jaxpso.studies.reading.task import Task
from jaxpso.studies.results import OF_RUNS, Cell, Key
from jaxpso.studies.running.baselines import Baseline
from jaxpso.studies.running.counted import BudgetSpent, Counted
from jaxpso.xla.explanations import explain

_PACKAGES = ("jaxpso", "jax", "jaxlib", "numpy", "scipy", "cma")
_in_python = threading.Lock()


class Stopwatch:
    """A cell's time, less what went into tracing and compiling."""

    def __init__(self) -> None:
        self.compiling = 0.0
        self._began = time.monotonic()

    def end_compiling(self) -> None:
        self.compiling = time.monotonic() - self._began

    def read(self) -> float:
        return time.monotonic() - self._began - self.compiling


@contextlib.contextmanager
def _seed_numpy(seed: int) -> Iterator[None]:
    """Many optimisers draw from NumPy's global generator, and few are safe for threads."""
    with _in_python:
        before = np.random.get_state()
        np.random.seed(seed)
        try:
            yield
        finally:
            np.random.set_state(before)


def _run_baseline(
    method: Baseline, problem: Problem, seed: int, runs: range, report: Progress, stopwatch: Stopwatch
) -> Result:
    check_runs(problem, runs.stop)
    states = []
    for run in runs:

        def report_share(share: float, done: int = run - runs.start) -> None:
            report((done + share) / len(runs))

        objective = Counted(of_run(problem, run), random.fold(random.as_key(seed), run), report_share)
        own_seed = int(np.random.SeedSequence([seed, run]).generate_state(1)[0] >> 1)
        with _seed_numpy(own_seed), contextlib.suppress(BudgetSpent):
            method.optimiser(objective, own_seed, **method.options)
        if not objective.calls:
            raise ValueError("the baseline returned without calling its objective")
        states.append(jax.tree.map(lambda leaf: np.asarray(leaf)[None], objective.state()))
        stopwatch.compiling += objective.compile_seconds
        report_share(1)
    return Result.of(concatenate_trees(states), problem, Status.MAX_STEPS)


def wants_traces(study: Study, method: str) -> bool:
    return study.traces and not isinstance(study.methods[method], Baseline)


def run_cell(
    study: Study, key: Key, old: Cell | None, devices: DeviceChoice, kernel: KernelChoice, report: Progress
) -> Cell:
    """Equal to one call of `minimize` with the study's seed. The runs of an `old` cell are kept."""
    method = study.methods[key[0]]
    task = study.tasks[key[1]]
    stopwatch = Stopwatch()
    traces = wants_traces(study, key[0])
    if old is None or (traces and not old.traces):
        old = None
        runs = range(study.runs)
        history = History(study.checkpoints(key[1]), study.targets(key[1]), swarm=traces)
    else:
        runs = range(len(old.value), study.runs)
        history = History(old.evals, old.targets, swarm=bool(old.traces))
        task = dataclasses.replace(task, gradients=goes_on_with_gradients(old, task.gradients))

    chosen = choose_devices(devices, kernel, on_host(task.fun))
    about: JsonObject = {
        "seed": study.seed,
        "versions": {name: _version(name) for name in _PACKAGES},
        "python": platform.python_version(),
        "device": f"{len(chosen)} x {chosen[0].device_kind}",
    }
    with jax.enable_x64(study.precision == "float64"), use_jax_defaults(), explain() as programs:
        box = in_float32(task.bounds) if study.precision == "float32" else task.bounds
        if isinstance(method, Baseline):
            problem = history.attach_to(Problem(task.fun, box, task.max_evals, task.args, **task.settings))
            result = _run_baseline(method, problem, study.seed, runs, report, stopwatch)
            if isinstance(box, MixedBox) and problem.bindings and result.state:
                result = result.replace(x=box.variables.unflatten(Result.coordinates(result.state)))
            seconds = stopwatch.read()
            about |= {"kernel": None, "program": None, "gradients": False}
        else:
            options = Options(
                fun=task.fun,
                bounds=box,
                method=method,
                max_evals=task.max_evals,
                args=task.args,
                runs=runs.stop,
                first_run=runs.start,
                seed=study.seed,
                history=history,
                progress=report,
                devices=devices,
                kernel=kernel,
                keeps_lowest_draw=True,  # as a baseline does
                when_compiled=stopwatch.end_compiling,
                **task.settings,
            )
            result = solve(options)
            seconds = stopwatch.read()
            program = str(programs[-1]) if programs else None
            about |= {"kernel": kernel, "program": program, "gradients": _has_gradients(method, task, box)}
    about |= {"seconds": round(seconds, 3), "compile_seconds": round(stopwatch.compiling, 3)}

    result = jax.device_get(result.replace(state=None))
    if np.any(result.status == Status.INTERRUPTED):
        raise KeyboardInterrupt
    cell = _make_cell(result, box, np.asarray(history.targets), task.constraints is not None, about)
    if old is None:
        return cell
    return _append_runs(old, cell)


def _make_cell(result: Result, box: Box, targets: np.ndarray, is_constrained: bool, about: JsonObject) -> Cell:
    record = result.history
    assert record is not None
    if isinstance(box, MixedBox):
        leaves = box.variables.as_numbers(result.x)
    else:
        leaves = jax.tree.leaves(result.x)
    traces: dict[str, Any] = {}
    if record.speed is not None:
        traces = {"speed": record.speed, "diversity": record.diversity, **record.traces}
    return Cell(
        value=np.asarray(result.fun),
        x=np.concatenate([leaf.reshape(len(result.fun), -1) for leaf in leaves], axis=1),
        nfev=np.asarray(result.nfev),
        status=np.asarray(result.status),
        evals=np.asarray(record.evals),
        best=np.asarray(record.best),
        targets=targets,
        evals_to_target=np.asarray(record.evals_to_target),
        violation=np.asarray(result.violation) if is_constrained else None,
        traces=traces,
        about=about,
    )


def _has_gradients(method: Method, task: Task, box: Box) -> bool:
    """Of the objective for a method that uses them, or of a constraint for the repairs that every swarm gets."""
    if not task.gradients or not (method.traits.uses_gradients or task.constraints):
        return False
    problem = of_run(Problem(task.fun, box, args=task.args, **task.settings), 0)
    for_repairs = problem.repairs and any(one.differentiable(problem.point_shape) for one in problem.constraints)
    return for_repairs or method.traits.uses_gradients and problem.differentiable


def _append_runs(old: Cell, new: Cell) -> Cell:
    names = [name for name in OF_RUNS if getattr(new, name) is not None]
    arrays: dict[str, Any] = {name: np.concatenate([getattr(old, name), getattr(new, name)]) for name in names}
    traces = {name: np.concatenate([old.traces[name], new.traces[name]]) for name in new.traces if name in old.traces}
    earlier = {"runs": len(old.value), **{name: old.about[name] for name in ("versions", "device", "seconds")}}
    about = new.about | {"earlier": [*old.about.get("earlier", []), earlier]}
    return dataclasses.replace(new, **arrays, traces=traces, about=about)


def _version(package: str) -> str:
    try:
        return importlib.metadata.version(package)
    except importlib.metadata.PackageNotFoundError:
        return "not installed"
