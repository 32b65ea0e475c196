"""What a rule is given, and the table of rules."""

import dataclasses
from collections.abc import Callable, Sequence

import numpy as np
from jax.extend.mlir import ir

from jaxpso.cuda.expressions import Expression, Shape, Value
from jaxpso.cuda.graph import Graph


@dataclasses.dataclass
class Operation:
    name: str
    operands: list[Value]
    shapes: list[Shape]  # of the operands
    shape: Shape  # of the first result
    dtype: np.dtype
    attributes: ir.OpAttributeMap
    formulas: Callable[[], tuple[Expression, ...]]  # of its region, such as a reducer
    is_only_user_of: Callable[[int], bool]  # the operand in that place

    def integer(self, name: str) -> int:
        return ir.IntegerAttr(self.attributes[name]).value

    def integers(self, name: str, default: Shape = ()) -> Shape:
        if name not in self.attributes:
            return default
        return tuple(ir.DenseI64ArrayAttr(self.attributes[name]))

    def word(self, name: str) -> str:
        """A flag or a member of an enumeration, as the program's text has it. Empty if it is left out."""
        if name not in self.attributes:
            return ""
        return str(self.attributes[name]).rstrip(">").split()[-1]


Rule = Callable[[Graph, Operation], Value | Sequence[Value]]
RULES: dict[str, Rule] = {}


def rule(*names: str) -> Callable[[Rule], Rule]:
    def register(function: Rule) -> Rule:
        RULES.update(dict.fromkeys(names, function))
        return function

    return register
