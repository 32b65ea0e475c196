"""Hearing of exceptions that are raised and caught again in other people's code."""

import contextlib
import sys
from collections.abc import Callable, Iterator
from types import CodeType, FrameType, ModuleType
from typing import Any

Listener = Callable[[CodeType, int, BaseException], None]  # gets the code that the exception has reached


@contextlib.contextmanager
def exceptions_reported_to(listener: Listener) -> Iterator[None]:
    """It gives way to a debugger or a profiler that needs the same hook."""
    monitoring = getattr(sys, "monitoring", None)
    with _by_tracing(listener) if monitoring is None else _by_monitoring(monitoring, listener):
        yield


@contextlib.contextmanager
def _by_monitoring(monitoring: ModuleType, listener: Listener) -> Iterator[None]:
    for tool in (4, 3):  # the two that Python has not given out
        try:
            monitoring.use_tool_id(tool, "jaxpso")
        except ValueError:
            continue
        try:
            monitoring.register_callback(tool, monitoring.events.RAISE, listener)
            monitoring.set_events(tool, monitoring.events.RAISE)
            yield
            return
        finally:
            monitoring.set_events(tool, 0)
            monitoring.free_tool_id(tool)
    yield


@contextlib.contextmanager
def _by_tracing(listener: Listener) -> Iterator[None]:
    """For Python 3.11."""

    def in_frame(frame: FrameType, event: str, detail: Any) -> Any:
        if event == "exception":
            listener(frame.f_code, frame.f_lasti, detail[1])
        return in_frame

    def on_call(frame: FrameType, event: str, detail: object) -> Any:
        return None if "-packages" in frame.f_code.co_filename else in_frame

    before = sys.gettrace()
    sys.settrace(before or on_call)
    try:
        yield
    finally:
        sys.settrace(before)
