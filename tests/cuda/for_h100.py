"""Thirty seeds of APSO compiled for an H100 are one launch. It needs `jax[cuda13-local]`, but no GPU.

`.ci/run` calls it in an environment of its own, since the plugin would slow the start of every other test.
"""

import os
import re
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[2] / "benchmarks"))
os.environ["JAX_PLATFORMS"] = "cpu"

import jax
from accelerators import PROBLEM, device_of, job_of
from launches import Program

import jaxpso
from jaxpso.runtime.programs import Placement, stages_of


def check(text):
    program = Program(text)
    assert program.launches(program.entry) == (1, 0) and " while(" not in text, program.parts[program.entry]
    assert len(re.findall(r'custom_call_target="__gpu\$xla\.gpu\.ptx"', text)) == 1


placement = Placement((device_of("h100"),), lockstep=False, kernel=True)
stages = stages_of(job_of("apso", lockstep=False), placement, 30)
check(stages.start.as_text())
check(stages.advance.as_text())


def thirty_seeds(key):
    return jaxpso.minimize(PROBLEM.fun, PROBLEM.bounds, "apso", runs=30, seed=key, kernel=True).fun


key = jax.ShapeDtypeStruct((2,), "uint32", sharding=placement.sharding())
embedded = jax.jit(thirty_seeds).lower(key).compile().as_text()
assert embedded.count("xla.gpu.ptx") == 1 and " while(" not in embedded
print("one kernel and no loop")
