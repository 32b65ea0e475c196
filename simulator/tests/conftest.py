import os

import jax
import pytest

os.environ["SIMULATED_DEVICES"] = "2"


@pytest.fixture(autouse=True)
def gpus():
    """The first is the default, so a call takes both only if it says so."""
    devices = jax.devices()
    assert devices[0].device_kind == "Simulated GPU", "run these tests with scripts/simulate"
    with jax.default_device(devices[0]):
        yield devices
