"""Running the cells of a study, on one host or several."""

import contextlib
import contextvars
import dataclasses
import json
import threading
import time
import traceback
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import jax
from jax import Device

from jaxpso.base.types import JsonObject, Progress
from jaxpso.core.method import Method
from jaxpso.objective.constraints import as_list
from jaxpso.objective.host import on_host
from jaxpso.runtime.devices import DeviceChoice, choose_devices
from jaxpso.runtime.kernels import KernelChoice, check_kernel
from jaxpso.runtime.memory import free_on
from jaxpso.runtime.progress import reporter
from jaxpso.studies.reading.study import Study
from jaxpso.studies.results import Key
from jaxpso.studies.running.admission import admit, is_whole
from jaxpso.studies.running.cells import run_cell, wants_traces
from jaxpso.studies.running.store import Folder
from jaxpso.xla.processes import end_on_sigterm, exchange

_FILES_LATE_BY = 300  # seconds


def _settings() -> dict[str, object]:
    return {name: value for name, value in jax.config.values.items() if name != "jax_enable_x64"}


def _may_overlap(study: Study, devices: tuple[Device, ...]) -> bool:
    """With two cells in flight, one computes while the other compiles."""
    tasks = study.tasks.values()
    swarms = [one for one in study.methods.values() if isinstance(one, Method)]
    largest = max((one.first_evals(task.bounds.dim) * task.bounds.dim for one in swarms for task in tasks), default=0)
    functions = [one for task in tasks for one in (task.fun, *as_list(task.constraints))]
    in_python = any(on_host(one) or on_host(getattr(one, "fun", None)) for one in functions)
    return 2_000 * largest * study.runs < free_on(devices) and len(devices) == 1 and not in_python


def _run_cells(
    study: Study,
    described: JsonObject,
    folder: Folder,
    places: dict[Key, Key],
    devices: DeviceChoice,
    kernel: KernelChoice,
    progress: bool | Progress,
) -> None:
    chosen = choose_devices(devices, kernel)  # here, since a default device holds on this thread alone
    shares = dict.fromkeys(places, 0.0)
    stopping = threading.Event()
    lock = threading.Lock()

    def run(key: Key) -> None:
        def report_share(share: float) -> None:
            if stopping.is_set():
                raise KeyboardInterrupt
            with lock:
                shares[key] = share
                report(sum(shares.values()) / len(places))

        own_devices = None if devices is None and on_host(study.tasks[key[1]].fun) else chosen
        try:
            cell = run_cell(study, key, folder.read(places[key]), own_devices, kernel, report_share)
        except Exception as error:
            folder.note_failure(places[key], f"{study.files.explain(error)}\n\n{traceback.format_exc()}")
        else:
            own = {"methods": described["methods"][key[0]], "problems": described["problems"][key[1]]}
            folder.write(places[key], dataclasses.replace(cell, about=cell.about | {"described": own}))
        report_share(1.0)

    with reporter(progress if places else False) as report:
        pool = ThreadPoolExecutor(2)
        try:
            # What the caller has set in a `with` block holds on this thread alone.
            together = _may_overlap(study, chosen) and pool.submit(_settings).result() == _settings()
            contexts = [contextvars.copy_context() for _ in places]  # so that the caller's `explain` hears of each cell
            each = pool.map if together else map
            list(each(lambda context, key: context.run(run, key), contexts, places))
        finally:
            stopping.set()
            pool.shutdown(cancel_futures=True)


def _to_run(study: Study, described: JsonObject, folder: Folder, rerun: bool, adding: bool) -> list[tuple[Key, Key]]:
    """The label of each cell that lacks something, and the name under which it is stored."""
    names, cells = admit(folder, study, described, rerun, adding)
    todo = []
    for problem in study.tasks:
        for method in study.methods:
            place = names["methods"][method], names["problems"][problem]
            folder.file(place, ".failed.txt").unlink(missing_ok=True)
            cell = cells.get(place)
            if not is_whole(cell, study.runs, wants_traces(study, method)):
                if cell is not None and len(cell.value) > study.runs:
                    raise ValueError(
                        f"to add traces, all the folder's runs must be repeated: pass --runs {len(cell.value)}"
                    )
                todo.append(((method, problem), place))
    return todo


def run_study(
    study: Study,
    folder: Folder,
    finish: Callable[[], object],
    devices: DeviceChoice = None,
    progress: bool | Progress = False,
    rerun: bool = False,
    adding: bool = False,
    kernel: KernelChoice = None,
) -> None:
    """Run what is missing, dealt out over the processes. The first process owns the folder and calls `finish`."""
    kernel = check_kernel(kernel)
    choose_devices(devices, kernel)  # refused before the folder is touched
    first = jax.process_index() == 0
    described = study.describe()
    with end_on_sigterm(), contextlib.ExitStack() as stack:
        refusal = None
        todo = None
        if first:
            try:
                stack.enter_context(folder.locked())
                todo = _to_run(study, described, folder, rerun, adding)
            except (ValueError, OSError) as error:
                refusal = error
        if (shared := json.loads(exchange(json.dumps(todo))[0])) is None:
            raise refusal or ValueError(f"the first process refused {folder.path}; see its message")
        todo = [(tuple(key), tuple(place)) for key, place in shared]
        own = dict(todo[jax.process_index() :: jax.process_count()])
        _run_cells(study, described, folder, own, devices, kernel, first and progress)
        exchange()
        # A file system may show another host's files late.
        deadline = time.monotonic() + _FILES_LATE_BY
        for key, place in todo:
            while key not in own and not (
                folder.failure(place) or is_whole(folder.read(place), study.runs, wants_traces(study, key[0]))
            ):
                if time.monotonic() > deadline:
                    raise ValueError(
                        f"the other processes' cells are not in {folder.path}: all must see the same folder"
                    )
                time.sleep(0.5)
        if first:
            finish()
        exchange()
