"""Particle swarm optimisation in JAX."""

import importlib
from typing import TYPE_CHECKING

from jaxpso.migrations.names import add_former_modules as _add_former_modules

__version__ = "0.3.0"

_add_former_modules()

if TYPE_CHECKING:
    from jaxpso.methods.catalogue import *  # noqa: F403
    from jaxpso.public import *  # noqa: F403
else:
    # The exports load on first use, so that `jaxpso --help` need not wait for JAX.

    def __getattr__(name: str) -> object:
        if name.startswith("_") and name != "__all__":
            raise AttributeError(f"module 'jaxpso' has no attribute {name!r}")
        if name == "kit":  # our own methods import it while the exports load
            return importlib.import_module("jaxpso.kit")
        public = importlib.import_module("jaxpso.public")
        exports = (
            {export: getattr(public, export) for export in public.__all__} | public.METHODS | public.PARETO_METHODS
        )
        globals().update(exports, __all__=list(exports))
        if name not in globals():
            raise AttributeError(f"module 'jaxpso' has no attribute {name!r}")
        return globals()[name]

    def __dir__() -> list[str]:
        return [*__getattr__("__all__"), "__version__"]
