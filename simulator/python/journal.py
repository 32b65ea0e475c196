"""What the simulated GPU did while some Python ran."""

import contextlib
import json
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import jax

Event = dict[str, Any]


@contextlib.contextmanager
def recording(*kinds: str) -> Iterator[list[Event]]:
    """A list that holds the events of these kinds, or else the launches, once the block has ended."""
    events: list[Event] = []
    _wait_for_devices()
    with tempfile.NamedTemporaryFile() as file, mock.patch.dict(os.environ, SIMULATED_JOURNAL=file.name):
        yield events
        _wait_for_devices()
        everything = map(json.loads, Path(file.name).read_text().splitlines())
        events += [event for event in everything if event["event"] in (kinds or ["launch"])]


def _wait_for_devices() -> None:
    for array in jax.live_arrays("cuda"):
        with contextlib.suppress(jax.errors.JaxRuntimeError):  # whoever reads it learns of the fault
            array.block_until_ready()
