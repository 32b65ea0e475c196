"""The callback and the bar follow the clock. The clock here is one that the objective turns."""

import time

import numpy as np
import pytest

from jaxpso import Box, Status, host, minimize

pytestmark = pytest.mark.usefixtures("as_a_user")
BOX = Box(-5, 5, dim=3)


@pytest.fixture
def slow(monkeypatch):
    """A function whose calls take ten seconds, and a tenth of which fail."""
    real = time.monotonic
    calls = []
    monkeypatch.setattr(time, "monotonic", lambda: real() + 10 * len(calls))

    def fun(x, key=None):
        calls.append(x)
        return np.nan if len(calls) % 10 == 0 else x @ x

    return host(fun)


def test_a_callback_comes_after_every_slow_step(slow):
    seen = []
    minimize(slow, BOX, "pso", max_time=1650, callback=lambda now: seen.append(int(now.nfev)))
    assert seen == [40, 80, 120, 160]


def test_max_time_ends_a_slow_batch(slow):
    result = minimize(slow, BOX, "pso", max_time=455)
    assert (result.status, result.nfev) == (Status.MAX_TIME, 46)


def test_under_noise_a_batch_that_was_cut_still_gets_its_estimate(slow):
    result = minimize(slow, BOX, "pso", max_time=1005, stochastic=True)
    assert result.status == Status.MAX_TIME
    assert result.nfev > result.state.evals == 101


def test_progress_is_reported_within_a_batch(slow):
    shares = []
    minimize(slow, BOX, "pso", 80, progress=shares.append)
    assert np.unique(np.round(shares, 9)).tolist() == (np.arange(1, 81) / 80).tolist()
    assert shares == sorted(shares)


def test_the_bar_shows_the_best_value_the_evaluations_and_the_failures(slow, capsys):
    result = minimize(slow, BOX, "pso", 80, runs=2, progress=True)
    assert f"best {result.fun.min():.6g}, 160 evaluations, 16 failed" in capsys.readouterr().err.split("\r")[-1]
