import jax
import numpy as np
import pytest
from support import advanced, arrays_of, close, in_step, midway, rastrigin, velocity_of

import jaxpso


def test_roles_decide_whom_a_particle_may_learn_from():
    def guides(exemplars):
        method, swarm = midway(jaxpso.mapso(exemplars=exemplars))
        return swarm, in_step(lambda search, s: method.regroup(s, search), swarm)[0]

    swarm, after = guides("adaptive")
    triples = [np.flatnonzero(after.guides[:60, 0] == best) for best in set(after.guides[:60, 0])]
    role = np.zeros(60, int)
    for triple in triples:
        assert len(triple) == 3
        assert after.guides[triple[0], 0] == triple[swarm.personal_value[triple].argmin()]
        role[triple[swarm.value[triple].argsort()]] = range(3)
    learned = role[after.guides[:60, 1]]
    assert [set(learned[role == own]) for own in range(3)] == [{0}, {0, 1}, {0, 1, 2}]
    close(after.archive.values, np.sort(swarm.value[:60][role == 0]))


def test_the_size_goes_to_both_limits_and_back():
    def run(success, stagnation):
        method = jaxpso.mapso(swarm_size=12, success_threshold=success, stagnation_threshold=stagnation)
        options = {"runs": 4, "history": jaxpso.History(np.arange(12, 6000, 6))}
        result = jaxpso.minimize(lambda x: rastrigin(x).round(), jaxpso.Box(-5, 5, 10), method, 6000, **options)
        return result.history.traces["swarm_size"]

    sizes = np.concatenate([run(1, 3), run(1, 1)])
    changes = np.diff(sizes)
    assert set(sizes.ravel()) == set(range(6, 25, 3))
    assert np.any(changes[sizes[:, :-1] == 24] < 0)
    assert np.any(changes[sizes[:, :-1] == 6] > 0)


def test_deleting_drops_the_worst_three():
    method, swarm = midway(jaxpso.mapso())
    assert set(np.flatnonzero(jax.jit(method.delete)(swarm).active)) == set(swarm.value[:60].argsort()[:57])


@pytest.mark.parametrize(("size", "adding", "evals"), [(60, "archive", 20), (120, "archive", 20), (60, "random", 3)])
def test_adding_brings_three_or_replaces_the_worst(size, adding, evals):
    method, swarm = midway(jaxpso.mapso(adding=adding), active=np.arange(120) < size)
    after, _, spent = in_step(lambda search, s: method.add(s, search), swarm)
    born = np.flatnonzero(after.value != swarm.value)
    assert spent == evals
    assert after.active.sum() == min(size + 3, 120)
    assert set(born) == set(range(60, 63) if size == 60 else swarm.value.argsort()[-3:])
    if adding == "archive":
        close(np.sort(after.value[born]), after.archive.values[:3])


def test_mapso_has_no_acceleration_coefficients():
    guides = np.random.default_rng(2).integers(60, size=(120, 2), dtype=np.int32)
    velocity, swarm, (r1, r2) = velocity_of(jaxpso.mapso(), guides=guides)
    x, v, p, _ = (part[:60] for part in arrays_of(swarm))
    close(velocity, 0.9 * v + r1 * (p[guides[:60, 0]] - x) + r2 * (p[guides[:60, 1]] - x))


def test_the_size_changes_in_the_step_that_completes_a_streak():
    method, swarm = midway(jaxpso.mapso(swarm_size=12, success_threshold=4, stagnation_threshold=6, boundary="clip"))

    def size_after(best_so_far, streak):
        before = swarm.replace(global_value=np.float64(best_so_far), streak=np.int32(streak))
        return advanced(method, before)[0].active.sum()

    assert [size_after(np.inf, streak) for streak in (2, 3)] == [12, 9]
    assert [size_after(-1, streak) for streak in (-4, -5)] == [12, 15]
