"""The names in older pickles, and what they are called now.

Pickles of formats 1 and 2 name each class by its module. Those of the modules that are gone have a stand-in, which
finds the class wherever it is now. Later formats name only the class, so moving it needs no entry here.
"""

import functools
import importlib
import sys
from types import ModuleType

MODULES = {
    "core": "box choice constraints frozen host kinds per_run space",
    "driver": "history",
    "methods": "cmopso hybrid_pso smpso",
    "parts": "adaptation allowances descent evolutionary_state exchange flight fronts quasi_newton "
    "sequential_quadratic",
}
CLASSES = {
    "jaxpso.core.space.Space": "MixedBox",
    "jaxpso.methods.hybrid_pso.Team": "HybridState",
    "jaxpso.methods.smpso.ArchivingSwarm": "CrowdingSwarm",
    "jaxpso.parts.adaptation.Population": "CMA",
    "jaxpso.parts.allowances.Allowances": "Budgets",
    "jaxpso.parts.exchange.Brood": "GeneticSearch",
    "jaxpso.parts.fronts.FrontKeeper": "ParetoSwarm",
    "jaxpso.parts.fronts.Judged": "Solutions",
    "jaxpso.parts.quasi_newton.DenseCurvature": "BFGS",
    "jaxpso.parts.quasi_newton.RecentCurvature": "LBFGS",
    "jaxpso.parts.sequential_quadratic.ConstrainedCurvature": "SQP",
}
FIELDS = {
    "CMA": {"spread": "sigma"},
    "Descent": {"slopes": "jacobian"},
    "HybridState": {"brood": "genetic", "allowances": "budgets"},
    "Optimizer": {"problem_of_format_3": "former_problem"},
}


def _find_class(module: str, name: str) -> type:
    if name.lstrip("_")[:1].isupper():  # tools ask every module for `__file__` and such
        importlib.import_module("jaxpso.public")  # which defines every class
        classes = importlib.import_module("jaxpso.base.pickles").CLASSES
        if found := classes.get(CLASSES.get(f"{module}.{name}", name)):
            return found
    raise AttributeError(f"module {module!r} has no attribute {name!r}")


def add_former_modules() -> None:
    for folder, names in MODULES.items():
        for name in names.split():
            module = ModuleType(f"jaxpso.{folder}.{name}")
            vars(module)["__getattr__"] = functools.partial(_find_class, module.__name__)
            sys.modules[module.__name__] = module
