import math

import numpy as np
import pytest
import scipy.optimize

import jaxpso

pytestmark = pytest.mark.usefixtures("as_a_user")


def test_as_a_method_of_scipy():
    seen = []
    result = scipy.optimize.minimize(
        scipy.optimize.rosen,
        [0.0, 0.0],
        method=jaxpso.scipy_method,
        bounds=[(-2, 2), (-2, 2)],
        constraints={"type": "ineq", "fun": lambda x: 1 - np.hypot(*x)},
        callback=seen.append,
        options={"max_evals": 4000, "seed": 1},
    )
    assert isinstance(result, scipy.optimize.OptimizeResult)
    assert result.success
    assert result.nfev == 4000
    assert seen
    np.testing.assert_allclose(result.x, [0.7864, 0.6177], atol=1e-3)


def solve(fun=scipy.optimize.rosen, x0=(0.0, 0.0), options=None, **keywords):
    options = {"method": "pso"} | (options or {"maxfev": 400})
    return scipy.optimize.minimize(
        fun, x0, method=jaxpso.scipy_method, bounds=[(-2, 2)] * 2, options=options, **keywords
    )


def test_maxiter_and_maxfev_are_honoured_with_a_callback_after_each_iteration():
    seen = []
    result = solve(options={"maxiter": 50}, callback=lambda intermediate_result: seen.append(intermediate_result.nit))
    assert result.nit == 50
    assert result.nfev == 51 * 40
    assert result.success
    assert seen == list(range(1, 51))
    assert solve(options={"maxfev": 333, "maxiter": None}).nfev == 333
    with pytest.raises(ValueError, match="max_evals twice"):
        solve(options={"maxfev": 333, "max_evals": 400})


def test_what_is_not_used_gets_scipys_warnings():
    with pytest.warns(scipy.optimize.OptimizeWarning, match="Unknown solver options: ftol$"):
        solve(options={"ftol": 1e-3, "maxfev": 400}, tol=1e-3)
    with pytest.warns(RuntimeWarning, match=r"does not use.*\(jac\)"):
        assert solve(lambda x: (x @ x, 2 * x), jac=True).fun < 0.01


def test_a_start_outside_is_clipped_so_basinhopping_works():
    assert solve(np.sum, x0=[-9, -9], options={"maxfev": 40}).fun == -4
    local = {"method": jaxpso.scipy_method, "bounds": [(-2, 2)] * 2, "options": {"method": "pso", "maxfev": 2000}}
    result = scipy.optimize.basinhopping(scipy.optimize.rosen, [0, 0], 3, stepsize=9, minimizer_kwargs=local, rng=0)
    assert result.success
    assert result.nfev == 8000
    assert result.fun < 1e-3


def test_maxcv_is_the_greatest_violation():
    constraints = [{"type": "ineq", "fun": lambda x: x - 3}, scipy.optimize.LinearConstraint([[1, 0]], 7, 7)]
    result = solve(constraints=constraints, options={"maxfev": 2000})
    assert not result.success
    assert result.maxcv == pytest.approx(5)


def raising(error):
    def call(x):
        raise error

    return call


def test_stop_iteration_is_no_success_and_ctrl_c_is_raised():
    result = solve(callback=raising(StopIteration))
    assert (result.success, result.status, result.nit) == (False, 99, 1)
    for keywords in ({"fun": raising(KeyboardInterrupt)}, {"callback": raising(KeyboardInterrupt)}):
        with pytest.raises(KeyboardInterrupt) as caught:
            solve(**keywords)
        assert caught.value.best_so_far.nfev == 80 * ("callback" in keywords)


def test_as_a_method_of_minimize_scalar():
    options = {"method": "pso", "maxfev": 2000}
    result = scipy.optimize.minimize_scalar(math.cos, bounds=(0, 6), method=jaxpso.scipy_method, options=options)
    assert result.x == pytest.approx(math.pi, abs=1e-4)


def test_through_lmfit():
    import lmfit

    times = np.linspace(0, 5, 20)
    parameters = lmfit.Parameters()
    parameters.add_many(("height", 1, True, 0, 10), ("rate", 3, True, 0, 5))
    fit = lmfit.Minimizer(lambda p: p["height"] * np.exp(-p["rate"] * times) - 4 * np.exp(-0.7 * times), parameters)
    result = fit.scalar_minimize(jaxpso.scipy_method, bounds=[(-np.pi / 2, np.pi / 2)] * 2, options={"maxfev": 4000})
    assert result.success
    assert list(result.params.valuesdict().values()) == pytest.approx([4, 0.7], rel=1e-3)
