import jax
import pytest
from support import assert_same, close, python, rastrigin

from jaxpso import Box, minimize
from jaxpso.driver import planning

pytestmark = pytest.mark.xdist_group("minimize")


BOX = Box(-5, 5, dim=4)


def test_run_k_is_the_same_in_any_number_of_runs_groups_and_waves(monkeypatch):
    few, many = (minimize(rastrigin, BOX, "pso", 800, runs=runs, seed=jax.random.key(0)) for runs in (3, 37))
    assert_same(few.x, many.x[:3])
    monkeypatch.setattr(planning, "memory_of", lambda devices: 200_000)
    grouped = minimize(rastrigin, BOX, "pso", 800, runs=37)
    assert grouped.state is None
    assert_same(grouped.x, many.x)


def test_the_accelerators_batch_and_jit_give_the_same_runs(monkeypatch):
    def solve():
        return minimize(rastrigin, BOX, "pso", 800, runs=3).x

    expected, placement = solve(), planning.Placement
    close(jax.jit(solve)(), expected)
    monkeypatch.setattr(planning, "Placement", lambda devices, lockstep: placement(devices, True))
    close(solve(), expected)


def test_four_devices_give_the_same_runs_even_if_they_do_not_divide():
    script = (
        "import jax, jaxpso; p = jaxpso.problems.get('rastrigin', 4)\n"
        "run = lambda **more: jaxpso.minimize(p.fun, p.bounds, 'pso', 800, runs=7, history=True, **more)\n"
        "four, one = run(), run(devices=1)\n"
        "assert jax.device_count() == 4 and four.fun.shape == (7,)\n"
        "print(bool((four.x == one.x).all() and (four.history.best == one.history.best).all()))"
    )
    assert python("-c", script, JAX_NUM_CPU_DEVICES="4").stdout == "True\n"
