"""`jaxpso run`."""

import contextlib
import dataclasses
import json
import math
import sys
import time
import traceback
from argparse import Namespace
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import numpy as np

from jaxpso import Box, Method, Result, Status, host, minimize, pareto, problems
from jaxpso.base.arrays import finite_or_none
from jaxpso.base.types import JsonObject
from jaxpso.cli import fronts
from jaxpso.methods import DEFAULT_METHOD
from jaxpso.objective.errors import SeveralValuesError, UntraceableError
from jaxpso.problems import Benchmark
from jaxpso.runtime.devices import default_precision
from jaxpso.space.domain import in_float32
from jaxpso.studies.reading.user_files import MODULE_PREFIX, UserFiles, is_reference
from jaxpso.studies.reading.variants import made_from, name_of
from jaxpso.studies.reporting.tables import Table


def read_bounds(words: Sequence[str] | None) -> list[float]:
    if words is None:
        raise ValueError("a function of your own needs --bounds LOW HIGH and --dim")
    try:
        low, high = map(float, ",".join(words).split(","))
    except ValueError:
        raise ValueError(f"--bounds takes two numbers, LOW HIGH, not {' '.join(words)!r}") from None
    return [low, high]


def _objective(arguments: Namespace, files: UserFiles) -> Benchmark:
    if is_reference(arguments.objective):
        fun = files.load(arguments.objective)
        low, high = read_bounds(arguments.bounds)
        if arguments.dim is None:
            raise ValueError("a function of your own needs --dim")
        if is_reference(arguments.constraints):
            constraints = files.load(arguments.constraints)
        else:
            constraints = arguments.constraints
        fun = host(fun) if arguments.host else fun
        box = Box(low, high, arguments.dim)
        return Benchmark(
            "", "", fun, box, math.nan, box.lower, constraints=constraints, objectives=arguments.objectives or 1
        )
    if arguments.constraints is not None:
        raise ValueError("--constraints is for a function of your own")
    problem = problems.get(
        arguments.objective, arguments.dim, data_dir=arguments.data_dir, objectives=arguments.objectives
    )
    if arguments.bounds is None:
        return problem
    low, high = read_bounds(arguments.bounds)
    # The optimum may lie outside.
    return dataclasses.replace(problem, bounds=Box(low, high, problem.dim), optimum=math.nan, near_front=None)


def _method(name: str, settings: JsonObject, files: UserFiles) -> Method:
    method = made_from(name, settings, files)
    if not isinstance(method, Method):
        raise ValueError(f"{name} is a baseline, which only a study runs: use `jaxpso compare`")
    return method


@contextlib.contextmanager
def _in_plain_words(files: UserFiles) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        in_users_code = any(name.startswith(MODULE_PREFIX) for name in _modules_of(error))
        if isinstance(error, UntraceableError) or in_users_code:
            notes = [note for note in getattr(error, "__notes__", ()) if not isinstance(error, OSError)]
            raise ValueError(files.reword("\n".join([files.explain(error), *notes]))) from error
        raise


def _modules_of(error: Exception) -> list[str]:
    return [frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_tb(error.__traceback__)]


def _solve(arguments: Namespace, problem: Benchmark, files: UserFiles) -> tuple[Method, Any]:
    """With no method named, a function that turns out to return a vector gets the default of `pareto`."""
    options = {name: getattr(arguments, name) for name in ("max_evals", "target", "patience", "max_time", "kernel")}
    options = {name: value for name, value in options.items() if value is not None}
    options |= {"runs": 1 if arguments.runs is None else arguments.runs, "seed": arguments.seed or 0}
    options |= {"constraints": problem.constraints, "progress": sys.stderr.isatty()}
    several = problem.objectives > 1 or isinstance(arguments.target, list)
    method = _method(arguments.method or ("smpso" if several else DEFAULT_METHOD), dict(arguments.set), files)
    if not (several or method.several_objectives):
        try:
            return method, minimize(problem.fun, problem.bounds, method, **options)
        except SeveralValuesError:
            if arguments.method is not None:
                raise
            method = _method("smpso", dict(arguments.set), files)
    return method, pareto(problem.fun, problem.bounds, method, objectives=arguments.objectives, **options)


def run(arguments: Namespace) -> int:
    precision = arguments.precision or default_precision()
    with jax.enable_x64(precision == "float64"), UserFiles() as files, _in_plain_words(files):
        problem = _objective(arguments, files)
        began = time.monotonic()
        if precision == "float32":
            problem = dataclasses.replace(problem, bounds=in_float32(problem.bounds))
        method, result = _solve(arguments, problem, files)
        result = jax.device_get(result.replace(state=None))
    heading = {"objective": arguments.objective, "method": name_of(method), "dim": problem.dim, "runs": len(result.fun)}
    heading |= {"seed": arguments.seed or 0, "precision": str(result.fun.dtype)}
    heading |= {"optimum": None if math.isnan(problem.optimum) else problem.optimum}
    heading |= {"seconds": round(time.monotonic() - began, 3)}
    if not method.several_objectives:
        print(_as_json(heading, result) if arguments.json else _as_text(heading, result))
        found = np.isfinite(_feasible_values(result))
    else:
        if arguments.json:
            print(fronts.as_json(heading, result))
        else:
            true_front = None
            if problem.near_front:
                true_front = problem.front()
            print(fronts.as_text(_title(heading), result, true_front), _effort(heading, result), sep="\n")
        found = result.mask.any(-1)
    if np.any(result.status == Status.INTERRUPTED):
        return 130
    return int(not np.any(found & (result.status != Status.ALL_ALIKE)))


def _title(heading: JsonObject) -> str:
    runs = heading["runs"]
    return f"{heading['method']} on {heading['objective']}, {heading['dim']}-D, {runs} run{'s' if runs > 1 else ''}"


def _effort(heading: JsonObject, result: Any) -> str:
    evals = np.sum(result.nfev, dtype=np.int64)
    return f"{evals:,} evaluations in {heading['seconds']:.1f} s, compiling included; {result.message}"


def _feasible_values(result: Result) -> np.ndarray:
    return np.where(result.violation == 0, result.fun, np.inf)


def _as_json(heading: JsonObject, result: Result) -> str:
    values = _feasible_values(result)
    summary = {
        "best": finite_or_none(values.min()),
        "median": finite_or_none(np.median(values)),
        "x": result.best().x.tolist(),
    }
    each = {name: getattr(result, name).tolist() for name in ("nfev", "nit", "success")}
    each |= {
        "fun": finite_or_none(result.fun),
        "violation": finite_or_none(result.violation),
        "status": [Status(code).name.lower() for code in result.status.tolist()],
    }
    return json.dumps(heading | summary | each, allow_nan=False)


def _as_text(heading: JsonObject, result: Result) -> str:
    values = _feasible_values(result)
    optimum = heading["optimum"]
    runs = heading["runs"]
    statistics = {"best": values.min(), "median": np.median(values), "mean": values.mean(), "worst": values.max()}
    if runs == 1:
        statistics = {"best": values[0]}
    rows = [["value", *(f"{value:.7g}" for value in statistics.values())]]
    if optimum:
        rows.append(["error", *(f"{value - optimum:.4g}" for value in statistics.values())])
    point = np.array2string(np.asarray(result.best().x), precision=6, threshold=12, max_line_width=100)
    table = Table(_title(heading), "", ["", *statistics], rows)
    return "\n".join([table.plain(), f"best x: {point}", _effort(heading, result)])
