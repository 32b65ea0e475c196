"""The classic swarms: one velocity rule with different coefficients (Montes de Oca 2006, chapter 2)."""

from typing import Any

from jax import Array

from jaxpso.core.search import Search
from jaxpso.core.settings import number
from jaxpso.parts.flight import CONSTRICTED_PULL, CONSTRICTION, LinkedMethod
from jaxpso.parts.schedules import Coefficient, coefficient, linear
from jaxpso.parts.swarm import Rows, Swarm


class PSO(LinkedMethod):
    """The canonical, constricted swarm: v = w v + c1 r1 (p - x) + c2 r2 (l - x) (Clerc and Kennedy 2002)."""

    inertia: Coefficient = coefficient(CONSTRICTION)
    cognitive: Coefficient = coefficient(CONSTRICTED_PULL)
    social: Coefficient = coefficient(CONSTRICTED_PULL)
    boundary: str = "bounce"

    def velocity(self, swarm: Any, rows: Rows, search: Search) -> Array:
        return self.classic(swarm, rows, search, self.inertia, self.cognitive, self.social)

    def traces(self, swarm: Any, search: Search) -> dict[str, Array]:
        return {name: search.at(getattr(self, name)) for name in ("inertia", "cognitive", "social")}


class OriginalPSO(PSO):
    """Kennedy and Eberhart's swarm: nothing but the speed limit damps the velocity."""

    inertia: Coefficient = 1.0
    cognitive: Coefficient = 2.0
    social: Coefficient = 2.0
    boundary: str = "skip"


class DecreasingPSO(OriginalPSO):
    """Shi and Eberhart's falling inertia. Other papers call it GPSO, PSO-G or DWPSO."""

    inertia: Coefficient = linear(0.9, 0.4)


class IncreasingPSO(OriginalPSO):
    """Zheng et al.'s rising inertia."""

    inertia: Coefficient = linear(0.4, 0.9)


class TVACPSO(DecreasingPSO):
    """Ratnaweera et al.'s time-varying acceleration coefficients."""

    cognitive: Coefficient = linear(2.5, 0.5)
    social: Coefficient = linear(0.5, 2.5)


class StochasticPSO(LinkedMethod):
    """Eberhart and Shi's random inertia, drawn anew for each particle's move."""

    min_inertia: Any = number(0.5)
    max_inertia: Any = number(1.0)
    cognitive: Coefficient = coefficient(1.494)
    social: Coefficient = coefficient(1.494)

    def velocity(self, swarm: Swarm, rows: Rows, search: Search) -> Array:
        inertia = self.min_inertia + (self.max_inertia - self.min_inertia) * search.uniform(rows.size, 1)
        return self.classic(swarm, rows, search, inertia, self.cognitive, self.social)
