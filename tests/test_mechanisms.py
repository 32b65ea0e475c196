"""The papers' state machines and exemplars, against worked examples and plain NumPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import advanced, close, in_step, midway, rastrigin, sphere

import jaxpso
from jaxpso.methods import ahpso, epso, tapso
from jaxpso.parts import evolutionary_state as apso
from jaxpso.parts.archive import Archive
from jaxpso.parts.exemplars import comprehensive, learning_curve
from jaxpso.parts.orthogonal import best_levels, orthogonal_array
from jaxpso.parts.principal_axes import PrincipalAxes
from jaxpso.parts.swarm import Rows


class TestAPSO:
    def test_evolutionary_factor(self):
        swarm = midway(jaxpso.apso(), leader=np.int32(5))[1]
        distance = np.linalg.norm(swarm.position[:, None] - swarm.position, axis=2).sum(1) / 19
        close(jax.jit(apso.evolutionary_factor)(swarm), (distance[5] - distance.min()) / np.ptp(distance))

    def test_memberships_are_the_papers_trapezoids(self):
        corners = [[0.4, 0.6, 0.7, 0.8], [0.2, 0.3, 0.4, 0.6], [-2, -1, 0.1, 0.3], [0.7, 0.9, 2, 3]]
        factor = np.linspace(0, 1, 101)
        close(apso.memberships(factor), [np.interp(factor, xs, [0, 1, 1, 0]) for xs in corners])

    @pytest.mark.parametrize(("previous", "now"), [(4, 1), (1, 1), (2, 2), (3, 2)])
    def test_the_transition_example_at_0_45(self, previous, now):
        assert apso.classify(jnp.asarray(0.45), previous - 1) + 1 == now

    def test_inertia_spans_0_4_to_0_9(self):
        np.testing.assert_allclose(apso.adapted_inertia(np.array([0.0, 1.0])), [0.4, 0.9], atol=3e-4)

    @pytest.mark.parametrize(
        ("factor", "before", "after"),
        [
            (0.65, [1.8, 1.8], [1.9, 1.7]),
            (0.35, [1.8, 1.8], [1.85, 1.75]),
            (0.05, [1.8, 1.8], [1.85, 1.85]),
            (0.95, [1.8, 1.8], [1.7, 1.9]),
            (0.65, [2.45, 1.55], [2.5, 1.5]),
            (0.05, [2.2, 1.8], [4 * 2.25 / 4.1, 4 * 1.85 / 4.1]),
        ],
    )
    def test_coefficients_follow_table_2_within_their_limits(self, factor, before, after):
        adaptation = apso.Adaptation(state=0, factor=0.0, inertia=0.0, pulls=jnp.array(before))
        close(adaptation.updated(jnp.asarray(factor), 0.1).pulls, after)

    @pytest.mark.parametrize("improves", [False, True])
    def test_elitist_trial_replaces_the_leader_or_the_worst(self, improves):
        method, swarm = midway(jaxpso.apso(), global_value=1e9 if improves else 0.0)
        after, (gauss,), evals = in_step(lambda search, s: method.elitist_learning(s, search), swarm, spent=1000 - 1)
        heir = swarm.leader if improves else swarm.value.argmax()
        (moved,) = np.flatnonzero((after.position != swarm.position).any(1))
        (changed,) = np.flatnonzero(after.position[heir] != swarm.global_best)
        assert evals == 1 and moved == heir
        close(after.position[heir, changed], np.clip(swarm.global_best[changed] + 20 * 0.1009 * gauss, -10, 10))
        close(after.global_best, after.position[heir] if improves else swarm.global_best)

    @pytest.mark.parametrize(("state", "evals"), [(apso.CONVERGENCE, 1), (apso.EXPLORATION, 0)])
    def test_elitist_learning_can_be_kept_to_the_convergence_state(self, state, evals):
        method, swarm = midway(jaxpso.apso(elitist_when="convergence"))
        swarm = swarm.replace(adaptation=swarm.adaptation.replace(state=state))
        assert in_step(lambda search, s: method.elitist_learning(s, search), swarm)[2] == evals

    def test_each_half_switches_off(self):
        method, swarm = midway(jaxpso.apso(adaptive=False, elitist=False, boundary="clip"))
        assert advanced(method, swarm)[2] == 20
        assert in_step(lambda search, s: method.traces(s, search), swarm, spent=500)[0]["inertia"] == 0.65


class TestOrthogonalAndComprehensiveLearning:
    def test_the_l8_array(self):
        rows = ["1111111", "1112222", "1221122", "1222211", "2121212", "2122121", "2211221", "2212112"]
        assert (np.asarray(orthogonal_array(7)) + 1).tolist() == [[int(level) for level in row] for row in rows]

    @pytest.mark.parametrize(("factors", "rows"), [(1, 2), (8, 16), (30, 32)])
    def test_columns_are_balanced_and_orthogonal(self, factors, rows):
        signs = np.where(jax.jit(orthogonal_array, static_argnums=0)(factors), 1, -1)
        assert not signs.sum(0).any() and np.array_equal(signs.T @ signs, rows * np.eye(factors))

    def test_factor_analysis_finds_the_best_mix_of_a_separable_function(self):
        own, other = np.random.default_rng(0).uniform(-9, 9, (2, 10))
        levels, _, evals = in_step(lambda search: best_levels(search, own, other, True), dim=10)
        assert evals == 16 + 1 and np.array_equal(levels, abs(other) < abs(own))

    def test_the_best_sample_wins_over_a_worse_prediction(self):
        values = jnp.array([[[1.0, 9.0], [9.0, 2.0]], [[9.0, 3.0], [4.0, 9.0]]]).at[0, 0, 0].set(3.5)

        def table(x):
            return values[tuple(x.astype(int))]

        levels = in_step(lambda search: best_levels(search, jnp.zeros(3), jnp.ones(3), True), fun=table, dim=3)[0]
        assert levels.tolist() == [False, True, True]

    def test_experiments_count_for_the_result_but_move_no_personal_best(self):
        method, swarm = midway(
            jaxpso.olpso(inertia=0, acceleration=0, swarm_size=5), failures=np.int32([5, 4, 9, 0, 0])
        )
        after, _, evals = advanced(method, swarm)
        assert evals == 2 * (8 + 1) + 5 and after.failures.tolist() == [1, 5, 1, 1, 1]
        close(after.personal_best, swarm.personal_best)

    def test_learning_probabilities_and_tournaments(self):
        close(learning_curve(3), [0, np.expm1(5) / np.expm1(10), 1])
        own, chance = jnp.arange(4, dtype=jnp.int32), np.array([0, 0.1, 0.5, 1])
        teachers = in_step(lambda search: comprehensive(search, jnp.arange(4.0), own, chance, 4), dim=6000)[0]
        assert (teachers[0] != 0).sum() == 1
        np.testing.assert_allclose((teachers != np.arange(4)[:, None]).mean(1), chance, atol=0.02)
        np.testing.assert_allclose(np.bincount(teachers[3]) / 6000, [2 / 3, 1 / 3], atol=0.02)

    def test_clpso_rebuilds_after_the_refreshing_gap(self):
        failures = np.arange(40, dtype=np.int32) % 10
        method, swarm = midway(jaxpso.clpso(), failures=failures, teachers=np.full((40, 4), 39, np.int32))
        assert np.array_equal((advanced(method, swarm)[0].teachers != 39).any(1), failures >= 7)

    def test_tad_pso_retires_its_worst_main_particles_as_evaluations_pass(self):
        method, swarm = midway(jaxpso.tad_pso(boundary="clip"), failures=np.zeros(100, np.int32))
        after, _, evals = advanced(method, swarm, spent=610)
        assert after.main_size == 30 and evals == 30 + 25
        assert set(np.flatnonzero(after.active)) == {*swarm.personal_value[:75].argsort()[:30], *range(75, 100)}

    @pytest.mark.parametrize(("main_size", "pool"), [(5, {0, 2, 3, 4}), (2, set(range(75, 100)))])
    def test_tad_pso_draws_teachers_from_the_auxiliary_swarm_at_the_end(self, main_size, pool):
        method, swarm = midway(jaxpso.tad_pso(), main_size=np.int32(main_size))
        winners = in_step(lambda search, s: method.tournament(s, jnp.int32(1), search), swarm, dim=5000)[0]
        assert set(winners) == pool - {max(pool, key=swarm.personal_value.__getitem__)}


class TestMAPSO:
    def test_roles_decide_whom_a_particle_may_learn_from(self):
        def guides(exemplars):
            method, swarm = midway(jaxpso.mapso(exemplars=exemplars))
            return swarm, in_step(lambda search, s: method.regroup(s, search), swarm)[0]

        swarm, after = guides("adaptive")
        triples = [np.flatnonzero(after.guides[:60, 0] == best) for best in set(after.guides[:60, 0])]
        role = np.zeros(60, int)
        for triple in triples:
            assert len(triple) == 3 and after.guides[triple[0], 0] == triple[swarm.personal_value[triple].argmin()]
            role[triple[swarm.value[triple].argsort()]] = range(3)
        learned = role[after.guides[:60, 1]]
        assert [set(learned[role == own]) for own in range(3)] == [{0}, {0, 1}, {0, 1, 2}]
        close(after.archive.values, np.sort(swarm.value[:60][role == 0]))

    def test_the_size_stays_within_its_limits(self):
        def sizes(fun, **options):
            history = jaxpso.History(np.arange(12, 6000, 6))
            method = jaxpso.mapso(swarm_size=12, success_threshold=1, **options)
            result = jaxpso.minimize(fun, jaxpso.Box(-5, 5, 3), method, 6000, history=history)
            return set(np.asarray(result.history.traces["swarm_size"]).tolist())

        assert sizes(rastrigin) <= set(range(6, 25, 3)) and min(sizes(rastrigin, stagnation_threshold=1000)) == 6
        assert max(sizes(rastrigin, stagnation_threshold=1)) == 24

    def test_deleting_drops_the_worst_three(self):
        method, swarm = midway(jaxpso.mapso())
        assert set(np.flatnonzero(jax.jit(method.delete)(swarm).active)) == set(swarm.value[:60].argsort()[:57])

    @pytest.mark.parametrize(
        ("size", "adding", "evals"), [(60, "archive", 20), (120, "archive", 20), (60, "random", 3)]
    )
    def test_adding_brings_three_or_replaces_the_worst(self, size, adding, evals):
        method, swarm = midway(jaxpso.mapso(adding=adding), active=np.arange(120) < size)
        after, _, spent = in_step(lambda search, s: method.add(s, search), swarm)
        born = np.flatnonzero(after.value != swarm.value)
        assert spent == evals and after.active.sum() == min(size + 3, 120)
        assert set(born) == set(range(60, 63) if size == 60 else swarm.value.argsort()[-3:])
        if adding == "archive":
            close(np.sort(after.value[born]), after.archive.values[:3])

    def test_the_archive_keeps_the_best_once_each(self):
        archive = Archive(points=np.array([[1.0], [2.0], [5.0]]), values=np.array([1.0, 4.0, 25.0]))
        merged = jax.jit(archive.merged)(np.array([[1.0], [-1.0]]), np.array([1.0, 1.0]))
        assert merged.points.ravel().tolist() == [1, -1, 2]

    def test_the_archive_breeds_by_differential_evolution(self):
        points = np.random.default_rng(0).uniform(-2, 2, (6, 4))
        bred = in_step(lambda search: Archive.empty(jnp.asarray(points)).bred(search, 0.5, 1.0))[0]
        triples = [(a, b, c) for a in range(6) for b in range(6) for c in range(6) if len({a, b, c}) == 3]
        mutants = np.array([points[a] + 0.5 * (points[b] - points[c]) for a, b, c in triples])
        assert all(np.isclose(mutants, point).all(1).any() for point in bred.points)
        close(bred.values, np.sort((bred.points**2).sum(1)))


class TestRepulsion:
    @pytest.mark.parametrize(
        ("streak", "improves", "rho"), [(15, 1, 2), (14, 1, 1), (-5, 0, 0.5), (-4, 0, 1), (15, 0, 1)]
    )
    def test_gcpso_doubles_and_halves_rho(self, streak, improves, rho):
        method, swarm = midway(jaxpso.gcpso(swarm_size=3), streak=np.int32(streak), global_value=1e9 * improves)
        assert advanced(method, swarm)[0].rho == rho

    @pytest.mark.parametrize(("scale", "before", "after"), [(1e-6, 1, -1), (0.1, -1, -1), (0.1, 1, 1), (4, -1, 1)])
    def test_rpso_switches_phase_at_its_thresholds(self, scale, before, after):
        method, swarm = midway(jaxpso.rpso(swarm_size=8), direction=float(before))
        assert advanced(method, swarm.replace(position=swarm.position * scale))[0].direction == after

    def test_rsapso_thresholds_after_one_cycle(self):
        method, swarm = midway(jaxpso.rsapso(low_separation=0.025, high_separation=0.25))  # 1 and 10 in this box
        seen = []
        for separation in (2.0, 0.9, 9.0, 10.5, 0.9):
            swarm = method.switch_phase(swarm, separation)
            seen.append((bool(swarm.repelling), float(swarm.low_separation), float(swarm.high_separation)))
        assert seen == [(False, 1, 10), (True, 1, 10), (True, 1, 10), (False, 0.1, 4), (False, 0.1, 4)]

    def test_rsapso_rewards_weights_that_improved(self):
        method, before = midway(jaxpso.rsapso(swarm_size=3), value=np.array([10.0, 10.0, 10.0]))
        updates = {"personal_updates": np.array([2.0, 0, 0]), "global_updates": np.array([1.0, 0, 0])}
        after = before.replace(value=np.array([7.0, 9.0, 12.0]), **updates)
        close(method.success(before, after), [-3 / 4 * (1 + 2 + 6), -1 / 4, 2 / 4])

    def test_rsapso_inner_swarm_step_and_reset(self):
        method, swarm = midway(jaxpso.rsapso())
        merit, position = -np.arange(40.0), swarm.weights.position
        tuned, (_, r2), _ = in_step(lambda search, weights: method.tune(weights, merit, search), swarm.weights)
        close(tuned.position, position + 0.5 * r2 * (position[39] - position))
        reset = in_step(
            lambda search, s: method.reset_weights(s, jnp.bool_(False), search), swarm.replace(weights=tuned)
        )
        assert (reset[0].weights.position != tuned.position).any(1).sum() == 13
        assert reset[0].weights.global_value == np.inf


class TestOthers:
    @given(st.integers(2, 60), st.integers(2, 20))
    def test_ahpso_trees_hold_everyone_within_the_degree(self, nodes, degree):
        degrees = jaxpso.ahpso(degree=degree).degrees
        trees = ahpso.narrowing_trees(nodes, degrees)
        for parent, depth, limit in zip(trees.parent, trees.depth, degrees, strict=True):
            assert np.bincount(parent[1:]).max() <= limit and np.array_equal(depth[1:], depth[parent[1:]] + 1)

    def test_ahpso_swaps_top_down_so_a_bad_root_sinks_and_others_rise_one_level(self):
        tree = ahpso.Tree(*(jnp.asarray(table[0]) for table in ahpso.narrowing_trees(7, [2])))
        occupant, value = jnp.arange(7), jnp.array([9.0, 3, 4, 5, 0, 6, 7])
        occupant = in_step(lambda search: ahpso.promoted(tree, occupant, value, search))[0]
        assert occupant.tolist() == [1, 4, 2, 3, 0, 5, 6]

    def test_edpso_keeps_a_move_or_samples_a_kernel(self):
        method, swarm = midway(jaxpso.edpso(swarm_size=10, locality=0.3))
        swarm = swarm.replace(**{k: getattr(advanced(method, swarm)[0], k) for k in ("means", "widths")})
        means = swarm.personal_best[swarm.personal_value.argsort()]
        close(swarm.widths, 0.85 * abs(means[:, None] - means).sum(1) / 9)
        (moved, _), (pick, keep, gauss), _ = in_step(
            lambda search, s: method.displace(s, Rows(0, 10), search, s.velocity), swarm
        )
        weights = np.exp(-(np.arange(10) ** 2) / (2 * 3**2))
        kernel = np.searchsorted(np.cumsum(weights) / weights.sum(), pick), range(4)
        mean, width, plain = means[kernel], swarm.widths[kernel], swarm.position + swarm.velocity
        close(moved, np.where(keep < np.exp(-((plain - mean) ** 2) / (2 * width**2)), plain, mean + width * gauss))

    def test_restarts_at_fixed_intervals_rewind_the_schedule(self):
        method = jaxpso.with_restarts("decreasing_pso", every=200, swarm_size=10, boundary="clip")
        result = jaxpso.minimize(sphere, jaxpso.Box(-5, 5, 2), method, 1000, history=jaxpso.History([100, 300, 700]))
        assert result.history.traces["restarts"].tolist() == [0, 1, 3]
        close(result.history.traces["inertia"], [0.65] * 3)

    @pytest.mark.parametrize(("speed", "restarts"), [(0.039, 1), (0.041, 0)])
    def test_restarts_below_a_hundredth_of_the_speed_limit(self, speed, restarts):
        method = jaxpso.with_restarts("pso", inertia=1, cognitive=0, social=0, boundary="none", swarm_size=5)
        attempt = in_step(method.start)[0]
        attempt = attempt.replace(swarm=attempt.swarm.replace(velocity=np.full((5, 4), speed)))
        after, _, evals = advanced(method, attempt)
        assert after.restarts == restarts and evals == 5 + 5 * restarts

    def test_hclpso_explorers_learn_from_explorers_only(self):
        method, swarm = midway(jaxpso.hclpso(), dim=200, personal_best=np.arange(40.0)[:, None] + np.zeros(200))
        teachers = in_step(lambda search, s: method.exemplars(s, search), swarm, dim=200)[0]
        assert teachers[:15].max() < 15 and len(set(teachers[39]) & set(range(15, 39))) > 5

    def test_epso_reweighs_its_rules_and_finds_the_steepest_best(self):
        method, swarm = midway(jaxpso.epso(), tries=np.int32([10, 10, 0, 5, 5]), successes=np.int32([5, 0, 0, 5, 1]))
        close(method.reweigh(swarm).probability, np.array([0.51, 0.01, 0.01, 1.01, 0.21]) / 1.75)
        best, value = swarm.personal_best[1:], swarm.personal_value
        ratio = (value[0] - value[1:, None]) / abs(best - swarm.personal_best[0])
        close(jax.jit(epso.steepest_best)(swarm, value, np.int32(0)), best[ratio.argmax(0), range(4)])

    def test_glpso_breeds_from_fitter_mates_or_towards_the_best(self):
        method, swarm = midway(jaxpso.glpso(mutation_rate=0))
        child, (blend, *_), _ = in_step(lambda search, s: method.offspring(s, search), swarm)
        p, value = swarm.personal_best, swarm.personal_value
        blended = np.isclose(child, blend * p + (1 - blend) * swarm.global_best)
        borrowed = ((child[:, None] == p) & (value < value[:, None])[..., None]).any(1)
        assert np.all(blended | borrowed) and 0.35 < borrowed.mean() < 0.65
        assert advanced(method, swarm)[2] == 100

    def test_tapso_draws_by_falling_rank_and_reuses_outstanding_exemplars(self):
        drawn = in_step(lambda search: tapso.by_falling_rank(search, jnp.int32(4), 20_000))[0]
        np.testing.assert_allclose(np.bincount(drawn) / 20_000, [0.4, 0.3, 0.2, 0.1], atol=0.01)
        method, swarm = midway(jaxpso.tapso(swarm_size=4), outstanding_value=np.array([np.inf, -1, -2, np.inf]))
        after = in_step(lambda search, s: method.reuse_outstanding(s, search), swarm)[0]
        expected = swarm.personal_best.copy()
        expected[swarm.personal_value.argmax()] = swarm.outstanding[2]
        close(after.personal_best, expected)

    def test_srpso_raises_only_the_best_particles_inertia(self):
        method, swarm = midway(jaxpso.srpso())
        close(
            advanced(method, swarm)[0].inertia, 1.05 + np.where(swarm.value == swarm.value.min(), 1, -1) * 0.55 * 0.04
        )

    def test_ccpso_ism_tournaments_grow(self):
        ranks = in_step(lambda search: jaxpso.ccpso_ism().winning_ranks(search, 20_000), spent=240)[0]
        np.testing.assert_allclose([(ranks >= k).mean() for k in range(20)], (1 - np.arange(20) / 20) ** 5, atol=0.01)


class TestEigenPSO:
    def test_a_move_along_known_axes(self):
        basis = jaxpso.problems.random_rotation(0, 4)
        method, swarm = midway(jaxpso.eigen_pso(swarm_size=2, informants=40, scatter=0), sparse=np.array([False, True]))
        swarm = swarm.replace(axes=swarm.axes.replace(basis=basis[None]))
        velocity, (_, r1, r2, few, drawn), _ = in_step(lambda search, s: method.velocity(s, Rows(0, 2), search), swarm)
        x, v, p = swarm.position, swarm.velocity, swarm.personal_best
        best = p[swarm.personal_value[:2].argmin()]
        for i, (axes, share) in enumerate([(basis, 0.85), (np.eye(4), 4 ** -few[1, 0] - 1 / 4)]):
            own = axes @ (p[i] - x[i])
            moved = 0.5 * axes @ v[i] + 0.7 * r1[i] * own + 1.35 * r2[i] * (axes @ (best - x[i]))
            moving = np.isclose(axes @ velocity[i], moved)
            close(velocity[i], axes.T @ np.where(moving, moved, own))
            assert moving.any() and np.all(moving >= (drawn[i] < share)) and (moving & (drawn[i] >= share)).sum() <= 1

    @pytest.mark.parametrize("dim", [4, 20, 70])
    def test_the_axes_become_the_covariances_eigenvectors(self, dim):
        points = np.random.default_rng(0).normal(size=(200, dim)) @ np.triu(np.ones((dim, dim)))

        def learn(search):
            axes = search.repeat(4000, lambda i, now: now.updated(points, 0.5, i, search), PrincipalAxes.first(search))
            return axes.project(points, search), axes.combine(axes.project(points, search), search)

        components, back = in_step(learn, dim=dim)[0]
        group = slice(14 if dim == 70 else dim)
        variances = np.linalg.eigvalsh(np.cov(points[:, group].T / 20))[::-1]
        np.testing.assert_allclose(np.cov(components[:, group].T), np.diag(variances), atol=1e-4)
        close(back, points)

    def test_restarts_double_the_swarm_up_to_its_limit(self):
        result = jaxpso.minimize(rastrigin, jaxpso.Box(-5, 5, 2), jaxpso.eigen_pso(max_growth=4), 60_000, history=True)
        restarts, sizes = (np.asarray(result.history.traces[name])[:-10] for name in ("restarts", "swarm_size"))
        assert restarts.max() > 3 and np.array_equal(sizes, 20 * 2 ** (restarts % 3))

    def test_it_solves_a_rotated_narrow_valley_that_stops_a_classic_swarm(self):
        fun = jaxpso.problems.rotate(jaxpso.problems.get("elliptic").fun, jaxpso.problems.random_rotation(0, 10))
        ours, classic = (
            jaxpso.minimize(fun, jaxpso.Box(-4, 6, 10), m, 30_000, runs=3).fun for m in ("eigen_pso", "pso")
        )
        assert ours.max() < 1e-8 and classic.min() > 1

    @pytest.mark.parametrize(("dim", "budget", "share"), [(1, 200, 1e-5), (1000, 10_000, 0.5)])
    def test_from_one_to_a_thousand_dimensions(self, dim, budget, share):
        with jax.enable_x64(False):
            assert jaxpso.minimize(sphere, jaxpso.Box(-1, 2, dim), max_evals=budget).fun < share * dim
