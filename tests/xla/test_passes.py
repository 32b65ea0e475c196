"""Masked turns with postponed choices give what plain turns give."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from support import rastrigin

import jaxpso
from jaxpso.driver import from_python
from jaxpso.xla import forms
from jaxpso.xla.jaxprs import closure_free
from jaxpso.xla.passes import MaskedTurns

SHAPE = (4096, 9)


def keep_better(state):
    count, new, kept = state
    new = (new * 7 + kept[::-1]) % 101
    return count + 1, new, jnp.where(new[:, :1] < kept[:, :1], new, kept)


def chain_of_choices(state):
    count, new, kept, second = state
    count, new, kept = keep_better((count, new, kept))
    return count + 1, new, kept, jnp.where(new[:, 1:2] < 30, kept, second + 1)


def one_array_twice(state):
    count, new, kept = keep_better(state[:3])
    return count, new, kept, jnp.where(new[:, 1:2] < 30, new, state[3]), new


@pytest.mark.parametrize(
    ("body", "arrays", "postponed"), [(keep_better, 2, 1), (chain_of_choices, 3, 1), (one_array_twice, 4, 2)]
)
def test_runs_that_end_at_different_turns(body, arrays, postponed):
    start = np.int32(0), *np.random.default_rng(0).integers(101, size=(arrays, *SHAPE), dtype=np.int32)
    program, constants, _ = closure_free(body, start)
    assert len(MaskedTurns(program, constants, start).begin(start).marked) == postponed

    limits = np.array([0, 1, 32, 45], np.int32)
    found = jax.vmap(lambda limit: forms.blocked_loop(True, lambda now: now[0] < limit, body, start))(limits)
    expected = lax.map(lambda limit: lax.while_loop(lambda now: now[0] < limit, body, start), limits)
    jax.tree.map(np.testing.assert_array_equal, found, expected)


@pytest.mark.parametrize(
    "method",
    [
        jaxpso.pso(swarm_size=1200),
        jaxpso.pso(swarm_size=1200, topology="ring", boundary="skip"),
        jaxpso.cso(swarm_size=1200),
    ],
    ids=["pso", "a ring that skips", "cso"],
)
def test_a_large_swarm_in_lockstep_has_the_state_of_plain_loops(method, monkeypatch):
    def run(**more):
        return jaxpso.minimize(rastrigin, jaxpso.Box(-5, 5, 30), method, 12_000, runs=3, patience=2, **more)

    expected = run()
    monkeypatch.setattr(from_python, "in_lockstep", lambda *_: True)
    found = run(state=run(callback=lambda so_far: so_far.nit.max() > 0).state)
    for one, other in zip(jax.tree.leaves(found.state), jax.tree.leaves(expected.state), strict=True):
        np.testing.assert_allclose(one, other, rtol=1e-6, atol=1e-7)
