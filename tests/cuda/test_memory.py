"""Buffers share their room only if they are never needed at the same time."""

import itertools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from emulation import assert_agrees
from hypothesis import given, settings
from hypothesis import strategies as st
from jax import lax

from jaxpso.cuda import memory


class Buffer(NamedTuple):
    number: int
    nbytes: int


@settings(max_examples=300)
@given(st.lists(st.tuples(st.integers(1, 64), st.integers(1, 15)), min_size=2, max_size=12))
def test_buffers_with_an_epoch_in_common_do_not_overlap(sizes_and_epochs):
    epochs = {Buffer(number, size): bits for number, (size, bits) in enumerate(sizes_and_epochs)}
    offsets, total = memory._first_fit(list(epochs), epochs)
    assert max(offsets[one] + one.nbytes for one in epochs) <= total
    for one, other in itertools.permutations(epochs, 2):
        assert not (epochs[one] & epochs[other] and offsets[one] <= offsets[other] < offsets[one] + one.nbytes)


def test_what_a_loop_reads_early_in_each_turn_outlasts_the_rest_of_the_turn():
    def mix(array):
        return array.cumsum(0).cumsum(1)[::-1, ::-1]

    def program(first, second):
        table = mix(first)
        return {"last": lax.fori_loop(0, 3, lambda _, now: mix(mix(mix(now ^ jnp.roll(table, 1, 0)))), second)}

    assert_agrees(program, *np.random.default_rng(0).integers(-9, 9, (2, 12, 20), np.int32))
