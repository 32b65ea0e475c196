import numpy as np
from support import in_step

import jaxpso


def test_ccpso_ism_tournaments_grow():
    ranks = in_step(lambda search: jaxpso.ccpso_ism().winning_ranks(search, 20_000), spent=240)[0]
    np.testing.assert_allclose([(ranks >= k).mean() for k in range(20)], (1 - np.arange(20) / 20) ** 5, atol=0.01)
