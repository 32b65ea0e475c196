import socket
from concurrent.futures import ThreadPoolExecutor

from support import ROOT, python

ON_TWO_PROCESSES = """
import sys, jax, numpy as np, jaxpso
jax.distributed.initialize(sys.argv[1], 2, int(sys.argv[2]))
mesh = jax.make_mesh((4,), ("seeds",))
solve = jax.jit(jax.vmap(lambda seed: jaxpso.minimize(lambda x: x @ x, [(-1, 1)] * 3, "pso", 200, seed=seed).fun))
found = solve(jax.device_put(np.arange(8), jax.NamedSharding(mesh, jax.P("seeds"))))
alone = np.asarray(solve(np.arange(8)))
for shard in found.addressable_shards:
    np.testing.assert_allclose(shard.data, alone[shard.index], rtol=1e-9)
print("seeds", [shard.index[0].start for shard in found.addressable_shards])
"""


def test_on_four_devices():
    command = ["-m", "pytest", "-q", "-p", "no:cacheprovider", "tests/core/sharded_cases.py"]
    assert " passed" in python(*command, cwd=ROOT, JAX_NUM_CPU_DEVICES="4").stdout


def test_seeds_over_a_mesh_of_two_processes():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"127.0.0.1:{probe.getsockname()[1]}"

    def run(index):
        return python("-c", ON_TWO_PROCESSES, address, index, JAX_NUM_CPU_DEVICES="2", JAX_ENABLE_X64="1").stdout

    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(run, range(2))
    assert "seeds [0, 2]" in first
    assert "seeds [4, 6]" in second
