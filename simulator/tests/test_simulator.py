"""The simulator counts rightly, and refuses what it does not know and what a device would not forgive."""

import types

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from journal import recording

from jaxpso.cuda.launch import on_gpu

# Six instructions before the body and two after it. Each thread stores its %value.
MODULE = """
.version 8.0
.target sm_{target}
.address_size 64
.shared .align 4 .b8 words[256];
.visible .entry jaxpso_runs(.param .u64 unused, .param .u64 output) {cluster} {{
    .reg .pred %p;
    .reg .b32 %thread, %value, %r<2>;
    .reg .b64 %start, %own;
    ld.param.u64 %start, [output];
    cvta.to.global.u64 %start, %start;
    mov.u32 %thread, %tid.x;
    mov.u32 %value, %thread;
    mul.wide.u32 %own, %thread, 4;
    add.s64 %own, %own, %start;
    {body}
    st.global.u32 [%own], %value;
    ret;
}}
"""


def run(body, blocks=1, target=60, cluster=""):
    ptx = MODULE.format(body=body, target=target, cluster=cluster)
    launch = types.SimpleNamespace(runs=blocks, warps=2, compile=lambda: ptx)
    call = jax.jit(lambda unused: on_gpu(launch, [jax.ShapeDtypeStruct((64,), jnp.uint32)], [unused]))
    return np.asarray(call(np.zeros(1, np.uint32))[0])


@pytest.mark.parametrize(
    ("body", "complaint"),
    [
        ("frobnicate.u32 %value, %value;", "unknown instruction"),
        ("add.sideways.u32 %value, %value, 1;", "unknown modifier `.sideways`"),
        ("add.rn.u32 %value, %value, 1;", "unknown modifier `.rn`"),
        ("bra END; ld.global.often.u32 %value, [%own]; END:", "unknown modifier `.often`"),
        ("add.f16 %value, %value, %value;", "no type that the simulator knows"),
        ("add.u32 %value, %value, 1, 2;", "too many operands"),
        ("mov.u32 %value, %clock;", "unknown register `%clock`"),
        ("mov.u32 %value, %r2;", "unknown register `%r2`"),
        ("redux.sync.add.u32 %value, %value, -1;", "needs a target of sm_80"),
        ("st.global.u32 [%own+4], %value;", "a stray access to global memory"),
        ("ld.global.u32 %value, [%own+-4];", "a stray access to global memory"),
        ("ld.shared.u32 %value, [words+256];", "a stray access to shared memory"),
        ("ld.global.u32 %value, [%start+2];", "a misaligned access"),
        ("ld.shared.v2.u32 {%r0, %r1}, [words+4];", "a misaligned access"),
        ("setp.lt.u32 %p, %thread, 32; @%p bar.sync 0;", "a divergent barrier"),
        ("setp.lt.u32 %p, %thread, 7; @%p bra B; bar.sync 0; bra END; B: bar.sync 0; END:", "a divergent barrier"),
        ("shfl.sync.idx.b32 %value, %value, 0, 31, 1;", "not in its own mask"),
        ("setp.lt.u32 %p, %thread, 7; @!%p bra B; bar.warp.sync -1; B: bar.sync 0;", "threads of a mask never arrive"),
    ],
)
def test_it_refuses(body, complaint):
    with pytest.raises(jax.errors.JaxRuntimeError, match=complaint):
        run(body)


def test_it_refuses_ptx_for_a_newer_card():
    with pytest.raises(jax.errors.JaxRuntimeError, match="newer than the device"):
        run("", target=120)


def test_a_warp_sees_what_the_other_wrote_before_a_barrier():
    body = """
    mov.u32 %r0, words; mad.lo.u32 %r1, %thread, 4, %r0; st.shared.u32 [%r1], %thread;
    bar.sync 0;
    mad.lo.s32 %r1, %thread, -4, %r0; ld.shared.u32 %value, [%r1+252];"""
    np.testing.assert_array_equal(run(body), np.arange(64)[::-1])


def test_lanes_that_part_meet_again_for_a_shuffle():
    body = """
    and.b32 %r0, %thread, 1; setp.eq.u32 %p, %r0, 0; @%p bra EVEN; mul.lo.u32 %value, %value, 10;
    EVEN: shfl.sync.bfly.b32 %value, %value, 1, 31, -1;"""
    partner = np.arange(64) ^ 1
    np.testing.assert_array_equal(run(body), np.where(partner % 2, 10 * partner, partner))


def test_the_path_is_the_slowest_warp_between_each_two_barriers():
    """Before the barrier the first warp has 3 instructions more, and after it the second has 2 more."""
    nothing = "add.u32 %value, %value, 0;"
    body = f"setp.lt.u32 %p, %thread, 32; @!%p bra A; {nothing * 3} A: bar.sync 0; @%p bra B; {nothing * 2} B:"
    with recording() as launches:
        run(body, blocks=5)
    (launch,) = launches
    of_every_warp = 6 + 4 + 2
    assert launch["path"] == of_every_warp + 3 + 2
    assert launch["instructions"] == 5 * (2 * of_every_warp + 3 + 2)
    assert launch["barriers"] == 5


def test_the_blocks_of_a_cluster_wait_for_each_other():
    """The second block writes before the barrier, and the first reads that after it."""
    body = """
    mov.u32 %r0, %ctaid.x; setp.eq.u32 %p, %r0, 1; mul.lo.u32 %r1, %thread, 2; @%p st.global.u32 [%own], %r1;
    barrier.cluster.arrive.aligned; barrier.cluster.wait.aligned;
    @%p ret; ld.global.u32 %value, [%own]; add.u32 %value, %value, 1;"""
    found = run(body, blocks=2, target=90, cluster=".explicitcluster .reqnctapercluster 2, 1, 1")
    np.testing.assert_array_equal(found, 2 * np.arange(64) + 1)


def test_what_a_launch_reads_or_writes_again_is_counted_once():
    with recording() as launches:
        run("ld.global.u32 %r0, [%start]; ld.global.u32 %r1, [%start+4];", blocks=3)
    assert launches[0]["bytes"] == 32 + 64 * 4
