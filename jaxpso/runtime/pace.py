"""How far runs go between two looks from the host, and the bar that shows how far they are."""

import contextlib
import math
import sys
import time
from collections.abc import Iterator

from tqdm import tqdm

from jaxpso.base.types import Progress
from jaxpso.runtime.job import Job
from jaxpso.xla.forms import BLOCK

# A chunk this long makes Ctrl-C prompt and the round trips negligible. Chunks never change the numbers.
_CHUNK_SECONDS, _MAX_GROWTH = 0.25, 64
_BAR = "{percentage:3.0f}%|{bar}| {elapsed}"
# Until either of these, the time so far is mostly compiling, and would promise hours.
_TELLING_SHARE, _TELLING_SECONDS = 0.25, 300


class Pace:
    """Chooses each chunk's number of evaluations from the time that the last one took."""

    def __init__(self, job: Job, seconds: float, resumed: bool) -> None:
        first_swarm = job.method.first_evals(job.problem.dim)
        self.chunks, self._budget, self._resumed = 0, int(job.problem.max_evals), resumed
        self._stride = first_swarm
        self._least = BLOCK * first_swarm if job.problem.lockstep else 1  # a part of a block costs as much as the whole
        self._began = self._ended = time.monotonic()
        self._deadline = self._began + seconds

    def end_chunk(self) -> None:
        self._ended = time.monotonic()

    @property
    def out_of_time(self) -> bool:
        return self._ended >= self._deadline

    def begin_chunk(self, reached: int, limit: int) -> int:
        """The count of evaluations at which the next chunk ends."""
        stride = self._stride
        if self.chunks or not self._resumed:
            # The first swarm tells the objective's pace, but not the method's, so it is trusted less.
            seconds = min(_CHUNK_SECONDS, self._deadline - self._ended) / (1 if self.chunks else 4)
            stride = int(stride * min(_MAX_GROWTH, seconds / max(self._ended - self._began, 1e-6)))
        stride = max(stride, self._least)
        if 2 * (self._budget - reached) < 3 * stride and self._deadline == math.inf:  # no short last chunk
            stride = self._budget - reached
        self._stride, self._began, self.chunks = min(stride, limit - reached), time.monotonic(), self.chunks + 1
        return reached + self._stride


@contextlib.contextmanager
def reporter(progress: bool | Progress) -> Iterator[Progress]:
    if callable(progress):
        yield progress
    elif not progress:
        yield lambda share: None
    else:
        # Compiling makes the pace uneven, so the estimate is over the whole run. A log file gets few lines.
        with tqdm(total=1.0, bar_format=_BAR, smoothing=0, mininterval=0.1 if sys.stderr.isatty() else 5) as bar:
            began = time.monotonic()

            def show(share: float) -> None:
                if share >= _TELLING_SHARE or share >= 0.01 and time.monotonic() - began > _TELLING_SECONDS:
                    bar.bar_format = _BAR + ", {remaining} left"
                bar.update(min(share, 1.0) - bar.n)

            yield show
