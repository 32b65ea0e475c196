"""How jaxpso's objects are pickled: as the public loader, a format, a class's bare name, and its fields."""

from typing import Any, TypeVar

import jaxpso

FORMAT = 5
CLASSES: dict[str, type] = {}

Class = TypeVar("Class", bound=type)


def reduce_as(cls: type, fields: dict[str, Any]) -> tuple[object, ...]:
    """A user's subclass is still found by its own module."""
    kind: str | type = cls
    if CLASSES.get(cls.__name__) is cls:
        kind = cls.__name__
    return jaxpso.unpickle, (FORMAT, kind, fields)


def _reduce(self: Any) -> tuple[object, ...]:
    if hasattr(self, "_asdict"):
        return reduce_as(type(self), self._asdict())
    return reduce_as(type(self), self.__getstate__() or {})


def _set_through_loader(self: Any, fields: dict[str, Any]) -> None:
    """For a pickle that names the class in the place of the loader."""
    loaded = jaxpso.unpickle(0, type(self), fields)
    object.__setattr__(self, "__class__", type(loaded))
    vars(self).update(vars(loaded))


def register_for_pickle(cls: Class) -> Class:
    """Marks a class whose objects may be in a pickle. If it has `_restore(fields)`, the loader calls that."""
    if cls.__module__.startswith("jaxpso."):
        other = CLASSES.get(cls.__name__, cls)
        assert other.__module__ == cls.__module__, f"a pickle could not tell {cls} from {other}"
        CLASSES[cls.__name__] = cls
    cls.__reduce__ = _reduce  # type: ignore[method-assign, assignment]
    cls.__setstate__ = _set_through_loader  # type: ignore[attr-defined]
    return cls
