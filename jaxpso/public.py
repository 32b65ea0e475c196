"""Everything that `jaxpso` exports."""

import jaxpso.problems as problems
import jaxpso.studies as studies
from jaxpso.core.box import Box
from jaxpso.core.host import host
from jaxpso.core.method import Method
from jaxpso.core.per_run import per_run
from jaxpso.core.problem import Problem
from jaxpso.core.state import State
from jaxpso.core.status import Status
from jaxpso.driver.ask_tell import AskTell
from jaxpso.driver.history import History
from jaxpso.driver.minimize import minimize
from jaxpso.driver.result import Result
from jaxpso.driver.scipy_method import scipy_method
from jaxpso.methods import METHODS, with_restarts
from jaxpso.methods.ahpso import AHPSO as ahpso
from jaxpso.methods.apso import APSO as apso
from jaxpso.methods.awpso import AWPSO as awpso
from jaxpso.methods.ccpso_ism import CCPSOISM as ccpso_ism
from jaxpso.methods.clpso import CLPSO as clpso
from jaxpso.methods.dms_pso import DMSPSO as dms_pso
from jaxpso.methods.edpso import EDPSO as edpso
from jaxpso.methods.eigen_pso import EigenPSO as eigen_pso
from jaxpso.methods.epso import EPSO as epso
from jaxpso.methods.fips import FIPS as fips
from jaxpso.methods.gcpso import GCPSO as gcpso
from jaxpso.methods.glpso import GLPSO as glpso
from jaxpso.methods.hclpso import HCLPSO as hclpso
from jaxpso.methods.hpso_tvac import HPSOTVAC as hpso_tvac
from jaxpso.methods.hybrid_pso import HybridPSO as hybrid_pso
from jaxpso.methods.mapso import MAPSO as mapso
from jaxpso.methods.olpso import OLPSO as olpso
from jaxpso.methods.pso import PSO as pso
from jaxpso.methods.pso import TVACPSO as tvac_pso
from jaxpso.methods.pso import DecreasingPSO as decreasing_pso
from jaxpso.methods.pso import IncreasingPSO as increasing_pso
from jaxpso.methods.pso import OriginalPSO as original_pso
from jaxpso.methods.pso import StochasticPSO as stochastic_pso
from jaxpso.methods.psodds import PSODDS as psodds
from jaxpso.methods.rpso import RPSO as rpso
from jaxpso.methods.rsapso import RSAPSO as rsapso
from jaxpso.methods.srpso import SRPSO as srpso
from jaxpso.methods.tad_pso import TADPSO as tad_pso
from jaxpso.methods.tapso import TAPSO as tapso
from jaxpso.parts.flight import SwarmMethod
from jaxpso.parts.schedules import linear

__all__ = [
    "METHODS",
    "AskTell",
    "Box",
    "History",
    "Method",
    "Problem",
    "Result",
    "State",
    "Status",
    "SwarmMethod",
    "ahpso",
    "apso",
    "awpso",
    "ccpso_ism",
    "clpso",
    "decreasing_pso",
    "dms_pso",
    "edpso",
    "eigen_pso",
    "epso",
    "fips",
    "gcpso",
    "glpso",
    "hclpso",
    "host",
    "hpso_tvac",
    "hybrid_pso",
    "increasing_pso",
    "linear",
    "mapso",
    "minimize",
    "olpso",
    "original_pso",
    "per_run",
    "problems",
    "pso",
    "psodds",
    "rpso",
    "rsapso",
    "scipy_method",
    "srpso",
    "stochastic_pso",
    "tad_pso",
    "tapso",
    "tvac_pso",
    "studies",
    "with_restarts",
]
