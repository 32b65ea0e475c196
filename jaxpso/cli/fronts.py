"""What `jaxpso run` prints for a function with several objectives."""

import json

import numpy as np

from jaxpso import ParetoResult, Status
from jaxpso.base.types import JsonObject
from jaxpso.studies.reporting.tables import Table

_SHOWN = 10


def as_json(heading: JsonObject, result: ParetoResult) -> str:
    fronts = [{"x": x.tolist(), "fun": fun.tolist()} for x, fun in map(result.front, range(heading["runs"]))]
    each = {name: getattr(result, name).tolist() for name in ("nfev", "nit", "success")}
    each["status"] = [Status(code).name.lower() for code in result.status.tolist()]
    return json.dumps(heading | each | {"fronts": fronts}, allow_nan=False)


def as_text(title: str, result: ParetoResult, true_front: np.ndarray | None) -> str:
    points, values = result.front()
    shown = np.unique(np.linspace(0, len(values) - 1, min(len(values), _SHOWN)).round().astype(int))
    rows = [
        [np.array2string(points[row], precision=4, threshold=4, edgeitems=2), *(f"{one:.6g}" for one in values[row])]
        for row in shown
    ]
    lines = [Table(title, "", ["x", *(f"f{place + 1}" for place in range(values.shape[1]))], rows).plain()]
    lines.append(f"{len(shown)} of the {len(values):,} points on the front; --json gives each run's in full")
    if true_front is not None:
        lines.append(f"median IGD+ from the true front: {np.median(result.igd_plus(true_front)):.4g}")
    return "\n".join(lines)
