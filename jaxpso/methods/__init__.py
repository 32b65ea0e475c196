"""One file for each method, and the table of their names."""

from collections.abc import Callable
from typing import Any

from jaxpso.core.checks import one_of
from jaxpso.core.method import Method
from jaxpso.core.types import Number
from jaxpso.methods.ahpso import AHPSO
from jaxpso.methods.apso import APSO
from jaxpso.methods.awpso import AWPSO
from jaxpso.methods.ccpso_ism import CCPSOISM
from jaxpso.methods.clpso import CLPSO
from jaxpso.methods.dms_pso import DMSPSO
from jaxpso.methods.edpso import EDPSO
from jaxpso.methods.eigen_pso import EigenPSO
from jaxpso.methods.epso import EPSO
from jaxpso.methods.fips import FIPS
from jaxpso.methods.gcpso import GCPSO
from jaxpso.methods.glpso import GLPSO
from jaxpso.methods.hclpso import HCLPSO
from jaxpso.methods.hpso_tvac import HPSOTVAC
from jaxpso.methods.hybrid_pso import HybridPSO
from jaxpso.methods.mapso import MAPSO
from jaxpso.methods.olpso import OLPSO
from jaxpso.methods.pso import PSO, TVACPSO, DecreasingPSO, IncreasingPSO, OriginalPSO, StochasticPSO
from jaxpso.methods.psodds import PSODDS
from jaxpso.methods.restarts import Restarting
from jaxpso.methods.rpso import RPSO
from jaxpso.methods.rsapso import RSAPSO
from jaxpso.methods.srpso import SRPSO
from jaxpso.methods.tad_pso import TADPSO
from jaxpso.methods.tapso import TAPSO

DEFAULT_METHOD = "hybrid_pso"
MethodLike = str | Method | Callable[[], Method]


def with_restarts(
    method: MethodLike = "pso", *, every: Number | None = None, min_speed: Number = 0.01, **options: object
) -> Method:
    """Start any method afresh when its swarm has slowed down, or at fixed intervals.

    The update rule is the method's own, and its schedules start again.

    Settings:
        method: A name or a method. Further options go to it.
        min_speed: Restart when the mean speed is below this fraction of the limit.
        every: Restart after so many evaluations instead.

    Source: Montes de Oca, "On the Performance of Particle Swarm Optimizers" (2006), 5.2.
    """
    return Restarting(method=as_method(method, **options), every=every, min_speed=min_speed)


METHODS: dict[str, Callable[..., Method]] = {
    "hybrid_pso": HybridPSO,
    "eigen_pso": EigenPSO,
    "pso": PSO,
    "original_pso": OriginalPSO,
    "decreasing_pso": DecreasingPSO,
    "increasing_pso": IncreasingPSO,
    "stochastic_pso": StochasticPSO,
    "tvac_pso": TVACPSO,
    "hpso_tvac": HPSOTVAC,
    "fips": FIPS,
    "ahpso": AHPSO,
    "dms_pso": DMSPSO,
    "edpso": EDPSO,
    "gcpso": GCPSO,
    "rpso": RPSO,
    "rsapso": RSAPSO,
    "apso": APSO,
    "clpso": CLPSO,
    "olpso": OLPSO,
    "tad_pso": TADPSO,
    "mapso": MAPSO,
    "hclpso": HCLPSO,
    "epso": EPSO,
    "glpso": GLPSO,
    "tapso": TAPSO,
    "srpso": SRPSO,
    "ccpso_ism": CCPSOISM,
    "awpso": AWPSO,
    "psodds": PSODDS,
    "with_restarts": with_restarts,
}


def as_method(method: Any, /, **options: Any) -> Method:
    """A method from a name, a factory or an object."""
    if isinstance(method, Method):
        return method.replace(**options) if options else method
    made = method(**options) if callable(method) else METHODS[one_of("method", method, METHODS)](**options)
    if not isinstance(made, Method):
        raise TypeError(f"method must be a name from jaxpso.METHODS or a method object, not {method!r}")
    return made
