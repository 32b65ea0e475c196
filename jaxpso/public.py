"""Everything that `jaxpso` exports, beside the methods."""

import jaxpso.kit as kit
import jaxpso.problems as problems
import jaxpso.studies as studies
import jaxpso.testing as testing
from jaxpso.core.method import Method
from jaxpso.core.problem import Problem
from jaxpso.core.search import Search
from jaxpso.core.state import State
from jaxpso.core.status import Status
from jaxpso.driver.ask_tell import AskTell
from jaxpso.driver.minimize import minimize
from jaxpso.driver.optimizer import Optimizer
from jaxpso.driver.pareto import pareto
from jaxpso.driver.pareto_result import ParetoResult
from jaxpso.driver.result import Result
from jaxpso.driver.scipy_method import scipy_method
from jaxpso.methods import METHODS, PARETO_METHODS, with_restarts
from jaxpso.migrations.loader import unpickle
from jaxpso.objective.host import host
from jaxpso.objective.per_run import per_run
from jaxpso.parts.schedules import linear
from jaxpso.parts.swarm import Rows, Swarm
from jaxpso.parts.swarm_method import SwarmMethod
from jaxpso.runtime.history import History
from jaxpso.space.box import Box
from jaxpso.space.choice import Choice
from jaxpso.space.kinds import Bits, Integer, Real
from jaxpso.xla.explanations import Explanation, explain

__all__ = [
    "METHODS",
    "PARETO_METHODS",
    "AskTell",
    "Bits",
    "Box",
    "Choice",
    "Explanation",
    "History",
    "Integer",
    "Method",
    "Optimizer",
    "ParetoResult",
    "Problem",
    "Real",
    "Result",
    "Rows",
    "Search",
    "State",
    "Status",
    "Swarm",
    "SwarmMethod",
    "explain",
    "host",
    "kit",
    "linear",
    "minimize",
    "pareto",
    "per_run",
    "problems",
    "scipy_method",
    "studies",
    "testing",
    "unpickle",
    "with_restarts",
]
