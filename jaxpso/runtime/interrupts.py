"""Ctrl-C while a program calls host functions.

XLA makes those calls on any thread, and Python handles a signal only on the main one, once the program has returned.
Left alone, the program would go on evaluating, and the interrupt would then discard what it had found.
"""

import contextlib
import os
import signal
import socket
import threading
import traceback
from collections.abc import Iterator
from types import FrameType

from jaxpso.objective.host import Binding


@contextlib.contextmanager
def halting_on_ctrl_c(bindings: list[Binding]) -> Iterator[None]:
    """Ctrl-C becomes the bindings' error, so the program ends soon and keeps its state."""
    ours = threading.current_thread() is threading.main_thread()
    if not (bindings and ours and signal.getsignal(signal.SIGINT) is signal.default_int_handler):
        yield
        return

    def halt() -> None:
        for binding in bindings:
            binding.error = binding.error or KeyboardInterrupt()

    def handle(number: int, frame: FrameType | None) -> None:
        halt()
        if any(outer.f_code is Binding.fill.__code__ for outer, _ in traceback.walk_stack(frame)):
            raise KeyboardInterrupt  # the host function is running on this thread, and need not finish

    def watch() -> None:
        while numbers := reader.recv(16):
            if before != -1:  # asyncio learns of signals this way
                with contextlib.suppress(OSError):
                    os.write(before, numbers)
            if signal.SIGINT in numbers:
                halt()

    reader, writer = socket.socketpair()
    writer.setblocking(False)
    watcher = threading.Thread(target=watch, daemon=True)
    signal.signal(signal.SIGINT, handle)
    before = signal.set_wakeup_fd(writer.fileno())
    watcher.start()
    try:
        yield
    finally:
        signal.set_wakeup_fd(before)
        writer.shutdown(socket.SHUT_WR)  # closing is not enough if a pool of processes has inherited it
        watcher.join()
        reader.close()
        writer.close()
        signal.signal(signal.SIGINT, signal.default_int_handler)
