"""The oldest driver takes every kernel that this NVRTC writes. `simulator/check` runs it for each stack."""

import jax
import numpy as np
import pytest
from journal import recording
from support import WITH_OWN_CODE, rastrigin

import jaxpso
from jaxpso.cuda import driver, nvrtc
from jaxpso.cuda.bindings import UnusableGpu


@pytest.mark.parametrize("precision", ["float32", "float64"])
@pytest.mark.parametrize("name", [*WITH_OWN_CODE, *jaxpso.PARETO_METHODS])
def test_a_method_assembles(name, precision):
    def search(seed):
        box = jaxpso.Box(-5, 5, 30)
        if name in jaxpso.PARETO_METHODS:
            return jaxpso.pareto(
                lambda x: (rastrigin(x), x.sum()), box, name, 10**5, runs=30, seed=seed, kernel=True
            ).fun
        return jaxpso.minimize(rastrigin, box, name, 10**5, runs=30, seed=seed, kernel=True).fun

    driver.require_accepted.cache_clear()
    with jax.enable_x64(precision == "float64"), recording("assembly") as assembled:
        lowered = jax.jit(search).lower(np.int32(0))
    assert lowered.out_info.dtype == precision
    assert len(assembled) >= lowered.as_text().count("xla.gpu.ptx") == 2


def test_the_driver_refuses_ptx_of_a_later_release(gpus):
    ptx = nvrtc.ptx_of('extern "C" __global__ void nothing() {}', 90)
    driver.require_accepted(ptx, gpus[0])
    with pytest.raises(UnusableGpu, match="Unsupported .version"):
        driver.require_accepted(ptx.replace(".0\n.target", ".3\n.target"), gpus[0])
