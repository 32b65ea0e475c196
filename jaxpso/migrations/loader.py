"""Opening a pickle of any format. Every object of ours in it passes through here."""

from typing import Any

from jaxpso.base.frozen import Frozen
from jaxpso.base.pickles import CLASSES, FORMAT
from jaxpso.driver.ask_tell import AskTell
from jaxpso.driver.split_step import OptimizerState
from jaxpso.migrations import names
from jaxpso.migrations.ask_tell import upgrade_ask_tell
from jaxpso.migrations.fields import upgrade_fields
from jaxpso.migrations.optimizer import upgrade_optimizer_state


def unpickle(format: int, kind: str | type, fields: dict[str, Any]) -> object:
    """The loader that pickles of a `State`, a `Result` or an `AskTell` name. `pickle` calls it for you.

    Args:
        format: The version of the pickle's format.
        kind: The name of the class.
        fields: The object's contents.

    Returns:
        The object.
    """
    if format > FORMAT:
        raise ValueError(f"this pickle has format {format}, but this release reads up to {FORMAT}: upgrade jaxpso")
    if isinstance(kind, str):
        cls = CLASSES[names.CLASSES.get(kind, kind)]
    else:
        cls = kind
    if issubclass(cls, tuple):
        return cls(**fields)
    if issubclass(cls, Frozen):
        fields = upgrade_fields(cls, fields)
    if cls is OptimizerState:
        cls, fields = upgrade_optimizer_state(format, fields)
    elif issubclass(cls, AskTell):
        cls, fields = upgrade_ask_tell(format, cls, fields)
    made: Any = object.__new__(cls)
    getattr(made, "_restore", vars(made).update)(fields)
    return made


unpickle.__module__ = "jaxpso"
