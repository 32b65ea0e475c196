"""Before format 4, open bounds were always centred on the start. What was stored then goes on in those coordinates."""

from typing import Any

from jaxpso.base.frozen import find_nodes, map_nodes
from jaxpso.space.box import Box
from jaxpso.space.unbounded import Unbounded
from jaxpso.space.variables import MixedBox, as_bounds


def has_moved_centres(tree: object) -> bool:
    """Whether it has open bounds whose coordinates were once others."""
    return any(kind.starts is not None for kind in find_nodes(Unbounded, tree))


def _centre_kind(kind: Unbounded) -> Unbounded:
    if kind.starts is None:
        return kind
    return kind.replace(centre=kind.starts[:, 0], zoom=None, starts=None, start_coordinates=None)


def centre_on_start(box: Box) -> Box:
    if not isinstance(box, MixedBox) or not has_moved_centres(box):
        return box
    variables = map_nodes(Unbounded, _centre_kind, box.variables)
    centred = MixedBox(variables.treedef.unflatten(variables.kinds))
    dtype = box.lower.dtype
    return box.replace(lower=centred.lower.astype(dtype), upper=centred.upper.astype(dtype), variables=variables)


def centre_settings(settings: dict[str, Any]) -> dict[str, Any]:
    """The same for the arguments of a front end."""
    box = as_bounds(settings["bounds"], settings.get("x0"), settings.get("scale"))
    return settings | {"bounds": centre_on_start(box), "scale": None}
