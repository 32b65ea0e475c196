"""Random programs, for the passes that fuse, overwrite, order and synchronise. Integers make any slip exact.

`scripts/explore programs` draws many more. Add the seed of any that fails there.
"""

import jax.numpy as jnp
import numpy as np
import pytest
from emulation import SANITIZERS, assert_agrees
from jax import lax


def changed(random, arrays, depth):
    """As many arrays of the same shape, made from these by a few random steps."""
    pool = list(arrays)
    (rows, columns) = arrays[0].shape

    def any_one():
        return pool[random.integers(len(pool))]

    def index(below):
        return any_one()[random.integers(rows), random.integers(columns)] % below

    def inner(carries):
        own = np.random.default_rng(random.integers(2**32))
        outer = any_one()
        return changed(own, [*carries, outer], depth - 1)[: len(carries)]

    steps = [
        lambda: [any_one() * 3 + any_one()],
        lambda: [jnp.where(any_one() > any_one(), any_one(), 1)],
        lambda: [jnp.roll(any_one(), 1, random.integers(2))],
        lambda: [any_one().T.reshape(rows, columns)],
        lambda: [any_one() - any_one().sum(random.integers(2), keepdims=True, dtype=np.int32)],
        lambda: [any_one() ^ any_one().max()],
        lambda: [any_one() + any_one()[index(rows)]],
        lambda: [any_one()[any_one()[:, 0] % rows]],
        lambda: [lax.dynamic_update_index_in_dim(any_one(), any_one()[index(rows)] + 1, index(rows), 0)],
        lambda: [lax.dynamic_update_index_in_dim(any_one(), any_one()[:, 0] * 5, index(columns), 1)],
        lambda: [lax.dynamic_update_slice(any_one(), any_one()[:1, :1] + 7, (index(rows), index(columns)))],
        lambda: [any_one().at[any_one()[:, -1] % rows].add(any_one())],
        lambda: [any_one().cumsum(random.integers(2))],
    ]
    nested = [
        lambda: lax.fori_loop(0, index(3), lambda _, carries: inner(carries), [any_one() for _ in range(3)]),
        lambda: lax.switch(index(3), [inner, lambda same: same, lambda two: inner(two)[::-1]], [any_one(), any_one()]),
        lambda: lax.switch(index(2), [lambda one, two: [one], lambda one, two: [two]], any_one() + 1, any_one() * 2),
    ]
    for _ in range(random.integers(2, 7)):
        choices = nested if depth and random.random() < 0.4 else steps
        pool += choices[random.integers(len(choices))]()
    return [pool[-1 - place] if random.random() < 0.6 else any_one() for place in range(len(arrays))]


def checked(seed):
    random = np.random.default_rng(seed)
    shape = tuple(random.choice([1, 2, 3, 8, 30, 40, 130], 2))

    def program(*arrays):
        def turn(_, now):
            return changed(np.random.default_rng(seed), now, 2)

        return dict(enumerate(lax.fori_loop(0, 3, turn, list(arrays))))

    return assert_agrees(program, *random.integers(-1000, 1000, (3, *shape), np.int32))


# In the last two, one result of a branch would like the buffer of another.
@pytest.mark.parametrize("seed", [*range(12), 81, 121])
def test_a_random_program_agrees_with_xla(seed, tmp_path):
    launch = checked(seed)
    if seed < 2 * len(SANITIZERS):
        assert not launch.complaints(list(SANITIZERS)[seed % 2], tmp_path)
