"""Methods x problems x seeds, stored and analysed. See also the modules `analysis`, `statistics` and `plots`."""

from jaxpso.studies.compare import compare, report
from jaxpso.studies.results import Cell, Results
from jaxpso.studies.store import load

__all__ = ["Cell", "Results", "compare", "load", "report"]
