import numpy as np
import scipy.optimize

import jaxpso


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
    assert isinstance(result, scipy.optimize.OptimizeResult) and result.success and result.nfev == 4000 and seen
    np.testing.assert_allclose(result.x, [0.7864, 0.6177], atol=1e-3)
