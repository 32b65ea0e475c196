"""What makes a kernel quick changes no result. Most of it applies only inside loops."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from emulation import assert_agrees, launch_of, same_bits
from jax import lax

from jaxpso.base import random
from jaxpso.base.arrays import lowest

KEY = np.array([5, 7], np.uint32)


def twice(fun, *args):
    """`fun(*args)` as the last turn of a loop that the compiler cannot see through."""

    def turn(_, carry):
        now, _ = carry
        return jax.tree.map(lambda leaf: leaf[::-1], now), fun(*now)

    return lax.fori_loop(0, 2, turn, (args, jax.tree.map(jnp.zeros_like, jax.eval_shape(fun, *args))))[1]


def results(fun, *args, warps):
    launch = launch_of(jax.make_jaxpr(fun)(*args), *args, warps=warps)
    if jax.default_backend() == "gpu":
        return launch.results_on(jax.devices()[0])
    return launch.results()


def body_of(launch):
    return launch.source.partition("__global__")[2]


@pytest.mark.parametrize("shape", [(40, 30), (13, 32), (21, 10), (9, 100), (50, 23)])
def test_totals_of_rows_in_batches(shape):
    def totals(x):
        y = x * 2
        found = {"y": y, "sum": y.sum(1), "least": y.min(1), "where": y.argmax(1), "any": (y > 7).any(1)}
        return found | {"all": (y < 8).all(1), "count": (y > 0).sum(1, dtype=np.int32)}

    generator = np.random.default_rng(shape)
    whole = generator.integers(-4, 5, shape).astype(np.float32)
    whole[2, 3], whole[-1, -1] = np.nan, np.inf
    assert "EACH_BATCH" in body_of(assert_agrees(lambda x: twice(totals, x), whole))

    def sums(x):
        return twice(lambda x: (x * 3 + 1).sum(1), x)

    rough = generator.normal(size=shape).astype(np.float32)
    one_by_one, *in_batches = (results(sums, rough, warps=warps) for warps in (32, 1, 3, 20))
    assert all(same_bits(one_by_one, other) for other in in_batches)


def moves(seed, columns):
    """Rows that move one by one, as particles do, with random numbers that depend on the turn alone."""
    generator = np.random.default_rng(seed)
    rows = int(generator.integers(5, 34))

    def move(turn, state):
        table, leader, scores = state
        drawn = (random.bits(random.fold(KEY, turn), (columns,)) >> 20).astype(np.int32)
        row = table[turn] + drawn - leader * (seed % 3)
        if seed % 2:
            row += jnp.roll(leader, 1) + leader[turn % columns]
        score = row.sum(dtype=np.int32) % 1000
        is_better = score < scores[turn]
        scores = lax.dynamic_update_index_in_dim(scores, jnp.minimum(score, scores[turn]), turn, 0)
        table = lax.dynamic_update_index_in_dim(table, jnp.where(is_better, row, table[turn]), turn, 0)
        return table, jnp.where(score <= scores.min(), row, leader), scores

    def step(_, state):
        table, leader, scores = lax.fori_loop(np.int32(0), np.int32(rows), move, state)
        return table[::-1], leader[::-1], scores[::-1] + 200

    shapes = (rows, columns), (columns,), (rows,)
    start = [generator.integers(1000, size=shape, dtype=np.int32) for shape in shapes]
    return assert_agrees(lambda *state: dict(enumerate(lax.fori_loop(0, 3, step, state))), *start)


@pytest.mark.parametrize(("seed", "columns"), [(0, 30), (1, 32), (2, 7), (3, 12)])
def test_rows_that_move_one_by_one_keep_vectors_in_registers_and_draw_beforehand(seed, columns, tmp_path):
    launch = moves(seed, columns)
    alone = body_of(launch).partition("if (thread() < 32)")[2].partition("hand_over")[0]
    assert "from_lane" in alone
    assert "odd_bits" in body_of(launch)
    assert "odd_bits" not in alone
    assert not launch.complaints("thread", tmp_path)


def test_a_choice_that_may_keep_what_is_there_stores_only_what_is_new():
    def turn(_, state):
        new, kept, other = state
        is_better = new[:, :1] % 3 == 0
        return new * 5 + 1, jnp.where(is_better, new, kept), jnp.where(is_better, other, new[::-1])

    arrays = np.random.default_rng(0).integers(100, size=(3, 40, 30), dtype=np.int32)
    launch = assert_agrees(lambda *state: dict(enumerate(lax.fori_loop(0, 4, turn, state))), *arrays)
    assert "if (v" in body_of(launch)
    assert "if (!v" in body_of(launch).replace(") break;", "\0").partition("\0")[2]


@pytest.mark.parametrize("size", [9, 32, 40, 200])
def test_the_first_least_value_and_its_index(size):
    values = np.random.default_rng(size).integers(1, 4, (5, size)).astype(np.float32)
    values[1, [3, 7]] = -0.0, 0.0
    values[2, [3, 7]] = 0.0, -0.0
    values[3] = np.inf
    values[4, [2, -1]] = -np.inf

    def all_of(values):
        with_nan = values.at[:, 5::3].set(np.nan)
        found = {"first NaN": jnp.argmin(with_nan[4]), "of each row": jnp.argmax(with_nan, 1)}
        for row, (least, index) in enumerate(map(lowest, values)):
            found |= {f"least {row}": least, f"sign {row}": jnp.signbit(least), f"index {row}": index}
        return found | {"by JAX": lax.argmin(with_nan[0], 0, np.int32)}

    assert body_of(assert_agrees(all_of, values)).count("take_first_least") == 6


def test_random_numbers_have_xlas_bits():
    def draw(key):
        return {"uniform": random.uniform(random.bits(key, (50, 30))), "edges": random.uniform(edges + 0 * key[0])}

    edges = np.array([0, 255, 256, 2**31 - 1, 2**31, 2**32 - 1], np.uint32)
    body = body_of(assert_agrees(draw, KEY, ulps=0))
    assert "fraction(" in body
    assert "odd_bits(" in body


def test_a_product_is_fused_with_a_sum_unless_something_else_reads_it():
    def all_of(x, y):
        square = x * x
        return x * y - 1, square - square.max(), x * y - x * y

    x = np.full(8, 1 + 2.0**-13, np.float32)
    fused, shared, twice_the_same = results(all_of, x, 2 - x, warps=1)
    np.testing.assert_array_equal(fused, -(2.0**-26))
    np.testing.assert_array_equal(shared, 0)
    np.testing.assert_array_equal(twice_the_same, 0)


@pytest.mark.parametrize("name", ["sin", "cos"])
def test_a_sine_is_good_to_two_units_at_any_size(name):
    generator = np.random.default_rng(0)
    near_zeros = np.arange(-21_000, 21_000) * np.pi / 2
    any_size = generator.normal(size=40_000) * 10.0 ** generator.uniform(-8, 9, 40_000)
    x = np.concatenate([[0.0, -0.0], near_zeros, any_size, generator.uniform(-40, 40, 40_000)]).astype(np.float32)
    (found,) = results(getattr(jnp, name), x, warps=4)
    exact = getattr(np, name)(x.astype(float))
    assert np.max(np.abs(found - exact) / np.spacing(np.abs(exact).astype(np.float32))) <= 2
    assert found[:2].tobytes() == exact[:2].astype(np.float32).tobytes()


@pytest.mark.parametrize("rows", [1, 40])
@pytest.mark.parametrize("product", ["ni,ji->nj", "ni,ij->nj", "ji,ni->jn"])
def test_a_fixed_matrix_is_read_along_its_rows(product, rows):
    def all_of(x, matrix):
        def turn(_, now):
            if product.startswith("ji"):
                return jnp.einsum(product, matrix.T, now).T % 7
            return jnp.einsum(product, now, matrix) % 7

        return {"x": lax.fori_loop(0, 3, turn, x)}

    generator = np.random.default_rng(0)
    arrays = [generator.integers(5, size=(size, 30)).astype(np.float32) for size in (rows, 30)]
    steps = body_of(assert_agrees(all_of, *arrays)).partition("while (true)")[2]
    assert rows > 1 and product.startswith("ji") or "[column * 30 +" not in steps
