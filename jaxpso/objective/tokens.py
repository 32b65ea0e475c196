"""Python objects that a compiled program finds by a number, so that one program serves any of them."""

import itertools
import weakref
from typing import Any

from jaxpso.base.checks import under_transformation

registry: "weakref.WeakValueDictionary[int, Any]" = weakref.WeakValueDictionary()
_tokens = map((2**24).__rmod__, itertools.count())  # float32 holds these
_inside_programs: list["Registered"] = []  # a user's compiled program holds only the token, and may run at any time


class Registered:
    """Keep it in a static field, and its `token` among the leaves. All of one class are equal as structure."""

    def __init__(self) -> None:
        self.token = next(token for token in _tokens if token not in registry)
        registry[self.token] = self
        if under_transformation():
            _inside_programs.append(self)

    def __hash__(self) -> int:
        return 0

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self)
