"""Each method's move, against its equation in NumPy with the same random factors."""

import numpy as np
import optax
import pytest
from support import advanced, close, in_step, midway

import jaxpso
from jaxpso.parts.swarm import Rows


def velocity_of(method, spent=0, **changes):
    method, swarm = midway(method, **changes)
    rows = Rows(0, method.swarm_size)
    velocity, draws, _ = in_step(lambda search, swarm: method.velocity(swarm, rows, search), swarm, spent=spent)
    return velocity, swarm, draws


def parts(swarm):
    return swarm.position, swarm.velocity, swarm.personal_best, swarm.global_best


@pytest.mark.parametrize(
    ("method", "w", "c1", "c2"),
    [
        (jaxpso.pso(), 0.7298437881283576, 1.496179765663133, 1.496179765663133),
        (jaxpso.original_pso(), 1, 2, 2),
        (jaxpso.decreasing_pso(), 0.775, 2, 2),
        (jaxpso.increasing_pso(), 0.525, 2, 2),
        (jaxpso.tvac_pso(), 0.775, 2, 1),
        (jaxpso.pso(inertia=(1, 0, 500), cognitive=jaxpso.linear(2, 1, 100), social=3), 0.5, 1, 3),
        (jaxpso.original_pso(inertia=optax.piecewise_constant_schedule(1.0, {200: 0.5, 300: 0.5})), 0.5, 2, 2),
    ],
)
def test_classic_rule_a_quarter_into_the_budget(method, w, c1, c2):
    velocity, swarm, (r1, r2) = velocity_of(method, spent=250)
    x, v, p, g = parts(swarm)
    assert r1.shape == x.shape and not np.any(r1 == r2)
    close(velocity, w * v + c1 * r1 * (p - x) + c2 * r2 * (g - x))


def test_a_ring_with_one_draw_a_particle():
    velocity, swarm, (r1, r2) = velocity_of(jaxpso.original_pso(topology="ring", draws="particle", swarm_size=7))
    x, v, p, _ = parts(swarm)
    best = [min(((i - 1) % 7, i, (i + 1) % 7), key=swarm.personal_value.__getitem__) for i in range(7)]
    assert r1.shape == r2.shape == (7, 1)
    close(velocity, v + 2 * r1 * (p - x) + 2 * r2 * (p[best] - x))


@pytest.mark.parametrize("updating", ["deferred", "immediate"])
def test_a_whole_generation(updating):
    class Steady(jaxpso.pso):
        def pull(self, search, towards, position):
            return 0.6 * (towards - position)

    method, swarm = midway(Steady(inertia=0.5, cognitive=0.2, social=1.6, max_speed=0.25, updating=updating))
    moved, _, evals = advanced(method, swarm)
    x, v, p, g = (part.copy() for part in parts(swarm))
    for i in range(40):
        v[i] = np.clip(0.5 * v[i] + 0.12 * (p[i] - x[i]) + 0.96 * (g - x[i]), -5, 5)
        x[i] += v[i]
        p[i] = x[i] if x[i] @ x[i] < p[i] @ p[i] else p[i]
        g = x[i].copy() if updating == "immediate" and x[i] @ x[i] < g @ g else g
    assert evals == 40 and moved.global_value < swarm.global_value
    close(moved.position, x)
    close(moved.personal_best, p)
    close(moved.global_best, p[(p * p).sum(1).argmin()])


def test_stochastic_inertia():
    velocity, swarm, (r0, r1, r2) = velocity_of(jaxpso.stochastic_pso())
    x, v, p, g = parts(swarm)
    close(velocity, (0.5 + r0 / 2) * v + 1.494 * (r1 * (p - x) + r2 * (g - x)))


def test_hpso_tvac_has_no_inertia_and_restarts_a_particle_at_rest():
    same = np.ones((40, 4))
    same[1:] = np.random.default_rng(1).uniform(-5, 5, (39, 4))
    velocity, swarm, (r1, r2, r3) = velocity_of(jaxpso.hpso_tvac(), 500, position=same, global_best=same[0])
    x, _, p, g = parts(swarm)
    close(velocity, 1.5 * r1 * (p - x) + 1.5 * r2 * (g - x))
    resting = velocity_of(jaxpso.hpso_tvac(), 500, position=same, personal_best=same, global_best=same[0])[0]
    close(resting[0], 0.55 * 4 * (2 * r3[0] - 1))


@pytest.mark.parametrize(("include_self", "weighted"), [(True, False), (False, False), (True, True)])
def test_fips(include_self, weighted):
    velocity, swarm, (r,) = velocity_of(jaxpso.fips(swarm_size=6, include_self=include_self, weighted=weighted))
    x, v, p, _ = parts(swarm)
    gaps = swarm.personal_value - swarm.personal_value.min()
    for i in range(6):
        informants = [i, (i - 1) % 6, (i + 1) % 6][not include_self :]
        phi = 4.1 / len(informants) * r[i, (not include_self) :]
        weights = phi / (gaps.mean() + gaps[informants, None]) if weighted else phi
        centre = (weights * p[informants]).sum(0) / weights.sum(0)
        close(velocity[i], 0.7298437881283576 * (v[i] + phi.sum(0) * (centre - x[i])))


def test_gcpso_leader_samples_around_the_best():
    velocity, swarm, (r, r1, r2) = velocity_of(jaxpso.gcpso(rho=0.25))
    x, v, p, g = parts(swarm)
    expected = 0.9 * v + 2 * r1 * (p - x) + 2 * r2 * (g - x)
    expected[swarm.leader] = (g - x + 0.9 * v + 0.25 * (1 - 2 * r))[swarm.leader]
    close(velocity, expected)


def test_rpso_repels():
    velocity, swarm, (r1, r2) = velocity_of(jaxpso.rpso(), direction=-1.0)
    x, v, p, g = parts(swarm)
    close(velocity, 0.9 * v - 2 * r1 * (p - x) - 2 * r2 * (g - x))


@pytest.mark.parametrize("repelling", [False, True])
def test_rsapso_uses_each_particles_own_weights(repelling):
    velocity, swarm, (r1, r2) = velocity_of(jaxpso.rsapso(), repelling=repelling)
    (x, v, p, g), (w, c1, c2) = parts(swarm), swarm.weights.position.T[..., None]
    close(velocity, w * v + (-1 if repelling else 1) * (c1 * r1 * (p - x) + c2 * r2 * (g - x)))


def test_clpso_reads_the_live_personal_bests():
    velocity, swarm, (r,) = velocity_of(jaxpso.clpso(inertia=0.9))
    x, v, p, _ = parts(swarm)
    close(velocity, 0.9 * v + 1.49445 * r * (p[swarm.teachers, range(4)] - x))


def test_olpso_follows_its_levels():
    levels = np.random.default_rng(2).random((40, 4)) < 0.5
    velocity, swarm, (r,) = velocity_of(jaxpso.olpso(), levels=levels)
    x, v, p, g = parts(swarm)
    close(velocity, 0.9 * v + 2 * r * (np.where(levels, g, p) - x))


def test_tad_pso_main_and_auxiliary_swarms():
    teachers = np.random.default_rng(2).integers(75, size=(75, 4), dtype=np.int32)
    velocity, swarm, (r,) = velocity_of(jaxpso.tad_pso(), 250, teachers=teachers)
    x, v, p, g = parts(swarm)
    assert r.shape == (75, 1)
    close(velocity, 0.775 * v[:75] + 2 * r * (p[teachers, range(4)] - x[:75]))
    rule = jaxpso.tad_pso().auxiliary_velocity
    velocity, (r1, r2), _ = in_step(lambda search, swarm: rule(swarm, Rows(75, 25), search), swarm, spent=250)
    close(velocity, 0.775 * v[75:] + 2 * r1 * (p - x)[75:] + r2 * (g - x[75:]))


def test_mapso_has_no_acceleration_coefficients():
    guides = np.random.default_rng(2).integers(60, size=(120, 2), dtype=np.int32)
    velocity, swarm, (r1, r2) = velocity_of(jaxpso.mapso(), guides=guides)
    x, v, p, _ = (part[:60] for part in parts(swarm))
    close(velocity, 0.9 * v + r1 * (p[guides[:60, 0]] - x) + r2 * (p[guides[:60, 1]] - x))


def test_ahpso_follows_the_parent():
    superior = np.arange(40, dtype=np.int32) // 3
    velocity, swarm, (r1, r2) = velocity_of(jaxpso.ahpso(inertia=0.7, cognitive=1, social=2), superior=superior)
    x, v, p, _ = parts(swarm)
    close(velocity, 0.7 * v + r1 * (p - x) + 2 * r2 * (p[superior] - x))


@pytest.mark.parametrize("spent", [0, 950])
def test_dms_pso_has_small_groups_until_the_last_tenth(spent):
    velocity, swarm, (r1, r2) = velocity_of(jaxpso.dms_pso(inertia=0.5), spent)
    x, v, p, g = parts(swarm)
    groups = [frozenset(row[row >= 0]) for row in swarm.links]
    assert sorted(map(len, set(groups))) == [2] + [3] * 6 and all(i in group for i, group in enumerate(groups))
    best = g if spent else p[[min(group, key=swarm.personal_value.__getitem__) for group in groups]]
    close(velocity, 0.5 * v + 2 * r1 * (p - x) + 2 * r2 * (best - x))


def test_hclpso_explorers_ignore_the_global_best():
    velocity, swarm, (r2, r1) = velocity_of(jaxpso.hclpso())
    x, v, _, g = parts(swarm)
    learned = r1 * (swarm.exemplar - x)
    close(velocity[:15], (0.99 * v + 3 * learned)[:15])
    close(velocity[15:], (0.99 * v + 2.5 * learned + 0.5 * r2 * (g - x))[15:])


def test_epso_five_rules():
    velocity, swarm, r = velocity_of(jaxpso.epso(), 500, rule=np.arange(40, dtype=np.int32) % 5)
    x, v, p, g = parts(swarm)
    own, best, learned = r[0] * (p - x), r[1] * (g - x), r[2] * (swarm.exemplar - x)
    nearest = np.argsort(np.linalg.norm(x[:, None] - p, axis=2) + np.diag([np.inf] * 40))
    rules = [
        0.55 * v + 1.5 * (own + best),
        0.55 * v + own + best + 2 * r[6] * (swarm.steepest - x),
        1.5 * (own + best),
        0.7298437881283576 * (v + 4.1 / 3 * sum(r[3 + k] * (p[nearest[:, k]] - x) for k in range(3))),
        0.55 * v + 1.5 * (learned + best),
    ]
    close(velocity[:15], (0.65 * v + 2.25 * learned)[:15])
    close(velocity[15:], [rules[i % 5][i] for i in range(15, 40)])


@pytest.mark.parametrize(("name", "w", "c"), [("glpso", 0.7298, 1.49618), ("ccpso_ism", 0.6, 2)])
def test_one_exemplar(name, w, c):
    velocity, swarm, (r,) = velocity_of(jaxpso.METHODS[name]())
    close(velocity, w * swarm.velocity + c * r * (swarm.exemplar - swarm.position))


def test_tapso_picks_its_rule_by_the_exemplars_worth():
    worth = np.array([0.0, 1.5, 3.0, 3.0])
    changes = {"exemplar_value": worth, "personal_value": np.full(4, 2.0), "global_value": 1.0}
    velocity, swarm, (r2, r1) = velocity_of(jaxpso.tapso(swarm_size=4), **changes)
    (x, v, p, g), e = parts(swarm), swarm.exemplar
    pulls = [r1 * (e - x), r1 * (e - x) + r2 * (g - x), r1 * (p - x)]
    close(velocity[:3], [0.7298 * v[i] + pulls[i][i] for i in range(3)])


def test_srpso_best_particle_flies_on_inertia_alone():
    velocity, swarm, (trust, r1, r2) = velocity_of(jaxpso.srpso(), foremost=np.arange(40) == 3)
    x, v, p, g = parts(swarm)
    expected = 1.05 * v + 1.49445 * (r1 * (p - x) + (trust < 0.5) * r2 * (g - x))
    expected[3] = 1.05 * v[3]
    close(velocity, expected)


def test_awpso_coefficients_are_sigmoids_of_distance():
    velocity, swarm, (r1, r2) = velocity_of(jaxpso.awpso())
    x, v, p, g = parts(swarm)
    c1, c2 = (0.5 / (1 + np.exp(-0.000035 * 20 * np.linalg.norm(a - x, axis=1)[:, None])) + 1.5 for a in (p, g))
    close(velocity, 0.9 * v + c1 * r1 * (p - x) + c2 * r2 * (g - x))


def test_psodds_moves_only_the_far_coordinates_and_draws_nothing():
    method, swarm = midway(jaxpso.psodds(inertia=0.7, cognitive=1.5, social=1.5))
    moved, draws, _ = advanced(method, swarm)
    x, v, p, g = parts(swarm)
    far = abs(g - x) > abs(g - x).mean(1, keepdims=True)
    assert not draws
    close(moved.position, x + far * np.clip(0.7 * v + 1.5 * (p - x) + 1.5 * (g - x), -4, 4))
