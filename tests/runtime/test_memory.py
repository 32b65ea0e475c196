import psutil
import pytest
from support import python

from jaxpso.runtime import memory

GIB = 2**30


@pytest.mark.parametrize(
    ("line", "files"),
    [
        (
            "0::/job/step",
            {"job/memory.max": 2 * GIB, "job/memory.stat": f"file 9\nanon {2 * GIB - 5}", "job/step/memory.max": "max"},
        ),
        (
            "4:memory:/elsewhere",
            {"memory/memory.limit_in_bytes": 2 * GIB, "memory/memory.stat": f"total_rss {2 * GIB - 5}"},
        ),
    ],
)
def test_a_containers_limit_less_what_it_uses(line, files, tmp_path, monkeypatch):
    for name, text in (files | {"own": line}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(memory, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(memory, "_GROUPS", tmp_path)
    monkeypatch.setattr(memory, "_limited_groups", memory._limited_groups.__wrapped__)
    assert memory.free_on_host() == 5 * (psutil.Process().memory_info().rss < 2 * GIB)


def test_slurms_limit(monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_CPU", str(psutil.Process().memory_info().rss // 2**21 + 50))
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "2")
    assert memory.free_on_host() == pytest.approx(100 * 2**20, rel=0.1)


def test_a_devices_limit_less_what_it_uses():
    class Device:
        platform = "gpu"

        def __init__(self, used):
            self.memory_stats = lambda: {"bytes_limit": 12 * GIB, "bytes_in_use": used}

    assert memory.free_on((Device(0), Device(9 * GIB))) == 6 * GIB


@pytest.mark.skipif(not psutil.LINUX, reason="other systems do not enforce it")
def test_under_ulimit_runs_go_in_waves_or_are_refused():
    script = """
import jax.numpy as jnp, jaxpso, psutil, pytest
def run(dim, runs):
    return jaxpso.minimize(jnp.sum, jaxpso.Box(0, 1, dim), "pso", 80, runs=runs)
run(2000, 8)
limit = psutil.Process().memory_info().vms + 2**30
psutil.Process().rlimit(psutil.RLIMIT_AS, (limit, limit))
assert run(2000, 1200).success.sum() == 1200
with pytest.raises(MemoryError, match="GiB is free") as refusal:
    run(2_000_000, 1)
print(refusal.value)
"""
    assert "one swarm" in python("-c", script).stdout
