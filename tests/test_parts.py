"""Random numbers, topologies, boundary rules and rankings."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import stats
from support import advanced, close, in_step, midway, rastrigin

import jaxpso
from jaxpso.core import random
from jaxpso.core.arrays import put_rows
from jaxpso.parts import measures, ranking, topologies
from jaxpso.parts.boundaries import backtrack, confine


@jax.jit
def streams(key):
    """Uniform draws by run, step and index, keyed as in a search."""

    def step(run, number):
        return random.uniform(random.bits(random.fold(random.fold(key, run), number), (1024,)))

    return jax.vmap(jax.vmap(step, (None, 0)), (0, None))(jnp.arange(32), jnp.arange(32))


@pytest.mark.parametrize("seed", [0, 1, 2**40])
def test_draws_are_uniform_and_independent_over_indices_steps_runs_and_seeds(seed):
    draws, others = (np.asarray(streams(random.as_key(one)), float) for one in (seed, seed + 1))
    assert draws.min() >= 0 and draws.max() < 1 and stats.kstest(draws.ravel(), "uniform").pvalue > 1e-3
    neighbours = [np.roll(draws, lag, axis) for axis, lag in [(0, 1), (1, 1), (2, 1), (2, 2), (2, 30), (2, 512)]]
    for other in (*neighbours, others):
        cells = np.bincount(((draws * 32).astype(int) * 32 + (other * 32).astype(int)).ravel())
        assert 1e-4 < stats.chisquare(cells).pvalue < 1 - 1e-4


def test_normal_draws_and_integers():
    (gauss, whole), *_ = in_step(lambda search: (search.normal(50_000), search.integers(7, 50_000)))
    assert stats.kstest(gauss, "norm").pvalue > 1e-3
    assert set(whole) == set(range(7)) and stats.chisquare(np.bincount(whole)).pvalue > 1e-3


def test_searches_are_as_good_as_with_jax_random():
    def plain(key):
        def step(swarm, key):
            x, v, p, best = swarm
            r = jax.random.uniform(key, (2, 20, 8))
            v = jnp.clip(0.7 * v + 1.5 * (r[0] * (p - x) + r[1] * (p[best.argmin()] - x)), -2, 2)
            value = jax.vmap(rastrigin)(x + v)
            return (x + v, v, jnp.where((value < best)[:, None], x + v, p), jnp.minimum(value, best)), None

        keys = jax.random.split(key, 100)
        x, v = jax.random.uniform(keys[0], (2, 20, 8), minval=-1) * jnp.array([5, 2])[:, None, None]
        return jax.lax.scan(step, (x, v, x, jax.vmap(rastrigin)(x)), keys[1:])[0][3].min()

    method = jaxpso.pso(swarm_size=20, inertia=0.7, cognitive=1.5, social=1.5, boundary="none")
    ours = jaxpso.minimize(rastrigin, jaxpso.Box(-5, 5, 8), method, 2000, runs=1000).fun
    assert stats.ks_2samp(ours, jax.jit(jax.vmap(plain))(jax.random.split(jax.random.key(0), 1000))).pvalue > 0.01


def test_an_integer_seed_is_the_key_of_that_number():
    for key in (jax.random.key(7), jax.random.PRNGKey(7), jnp.int32(7)):
        assert np.array_equal(random.as_key(key), random.as_key(7))


@pytest.mark.parametrize(
    ("kind", "radius", "particle", "expected"),
    [
        ("ring", 1, 0, {11, 0, 1}),
        ("ring", 2, 1, {11, 0, 1, 2, 3}),
        ("von_neumann", 1, 0, {0, 1, 2, 3, 9}),
        ("wheel", 1, 5, {0, 5}),
        ("wheel", 1, 0, set(range(12))),
        (tuple(map(tuple, np.eye(12, k=3, dtype=bool))), 1, 2, {2, 5}),
    ],
)
def test_neighbours(kind, radius, particle, expected):
    assert set(topologies.fixed_links(kind, 12, radius)[particle]) - {-1} == expected


@given(st.sampled_from(["global", "ring", "von_neumann", "wheel"]), st.integers(2, 50))
def test_named_topologies_are_mutual_and_connected(kind, size):
    linked = (topologies.fixed_links(kind, size)[..., None] == np.arange(size)).any(1)
    assert np.array_equal(linked, linked.T) and np.linalg.matrix_power(linked, size).all()


@pytest.mark.parametrize("improves", [False, True])
def test_random_links_are_redrawn_after_a_step_without_gain(improves):
    ring = topologies.fixed_links("ring", 40, 2)[:, :4]
    method, swarm = midway(jaxpso.pso(topology="random"), global_value=1e9 * improves, links=ring)
    links = advanced(method, swarm)[0].links
    assert np.array_equal(links, swarm.links) == improves
    assert all(len(set(row)) == 4 and row[0] == i for i, row in enumerate(links))


@pytest.mark.parametrize(
    ("rule", "position", "velocity"),
    [
        ("clip", [10, -10, 1], [0, 0, 1]),
        ("bounce", [10, -10, 1], [-2, 4, 1]),
        ("reflect", [8, -7, 1], [-4, 8, 1]),
        ("periodic", [-8, 7, 1], [4, -8, 1]),
        ("backtrack", [12 - 0.54 * 4, -13 + 0.54 * 8, 1 - 0.54], [0.54 * 4, 0.54 * -8, 0.54]),
        ("skip", [12, -13, 1], [4, -8, 1]),
        ("none", [12, -13, 1], [4, -8, 1]),
    ],
)
def test_boundary_rules(rule, position, velocity):
    after = in_step(lambda search: confine(rule, search, jnp.array([[12.0, -13, 1]]), jnp.array([[4.0, -8, 1]])), dim=3)
    close(after[0], [[position], [velocity]])


def test_the_random_rule_redraws_the_coordinates_outside():
    (position, _), (r,), _ = in_step(lambda s: confine("random", s, jnp.array([[12.0, 1]]), jnp.ones((1, 2))), dim=2)
    close(position, [[20 * r[0, 0] - 10, 1]])


@pytest.mark.parametrize(("rule", "evals"), [("skip", 2), ("none", 3)])
def test_a_particle_outside_is_evaluated_only_without_a_box(rule, evals):
    position = np.array([[0.0] * 4, [30.0] * 4, [1.0] * 4])
    method, swarm = midway(jaxpso.pso(swarm_size=3, boundary=rule), position=position)
    after, _, spent = advanced(method, swarm)
    assert spent == evals and after.value[1] == pytest.approx(np.inf if rule == "skip" else 4 * 26**2)


@given(arrays(float, (2, 3), elements=st.floats(-1, 1, allow_subnormal=False)))
def test_backtracking_is_the_papers_loop(drawn):
    start, velocity = drawn[0] * 0.99, 3 * drawn[1]
    point, corrected = start + velocity, velocity
    for _ in range(4):
        if abs(point).max() > 1:
            corrected = 0.54 * corrected
            point = point - corrected
    close(jax.jit(backtrack)(start + velocity, velocity, -1.0, 1.0), (np.clip(point, -1, 1), corrected))


@pytest.mark.parametrize("size", [9, 200, 257])
@given(st.integers(0, 1000))
def test_order_is_a_stable_sort(size, seed):
    values = np.random.default_rng(seed).choice([*range(size // 3), -np.inf, np.inf], size)
    assert np.array_equal(jax.jit(ranking.order)(values), np.argsort(values, kind="stable"))
    assert np.array_equal(jax.jit(ranking.ranks)(values), stats.rankdata(values, "ordinal") - 1)
    assert np.array_equal(jax.jit(ranking.first_equal)(values), np.argmax(values[:, None] == values, axis=0))


def test_long_lists_are_sorted_under_vmap_and_by_the_accelerators_own_sort():
    values, order = np.random.default_rng(0).normal(size=(3, 200)), jax.jit(jax.vmap(ranking.order))
    assert np.array_equal(order(values), np.argsort(values))
    text = jax.export.export(order, platforms=["cuda"])(values).mlir_module()
    assert "stablehlo.sort" in text and "stablehlo.while" not in text


@pytest.mark.parametrize("shape", [(5, 3), (5, 35), (90, 10)])
def test_distances_of_small_and_large_swarms(shape):
    points = np.random.default_rng(0).normal(size=shape)
    close(jax.jit(measures.squared_distances)(points[:-1], points), ((points[:-1, None] - points) ** 2).sum(-1))


@pytest.mark.parametrize("size", [1, 2])
@pytest.mark.parametrize("starts", [np.int32([3, 0, 1]), np.int32(2)])
def test_rows_are_written_under_vmap_without_a_scatter(size, starts):
    array, rows = np.arange(10.0).reshape(5, 2), -np.arange(6.0 * size).reshape(3, size, 2)
    write = jax.jit(jax.vmap(put_rows, (None, 0 if starts.ndim else None, 0)))
    for run, start in enumerate(np.broadcast_to(starts, 3)):
        close(write(array, starts, rows)[run], np.vstack([array[:start], rows[run], array[start + size :]]))
    assert "scatter" not in write.lower(array, starts, rows).as_text()


def test_speed_and_diversity_leave_out_inactive_particles():
    points, active = np.array([[3.0, 4], [-3, -4], [99, 99]]), np.array([True, True, False])
    assert measures.speed(points, active) == measures.diversity(points + 7, active) == 5


def test_distances_do_not_cancel_in_a_converged_swarm():
    close(measures.separations(1e8 + np.array([[0.0], [2**-20]])) * 2**20, [1, 1])
