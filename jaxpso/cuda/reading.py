"""From StableHLO to the compiler's graph. Calls are inlined, and special functions become arithmetic."""

import functools
import re
from collections.abc import Sequence

import numpy as np
from jax.extend.mlir import ir, passmanager
from jax.extend.mlir.dialects import stablehlo

from jaxpso.cuda.expressions import Argument, Expression, Index, Shape, Value
from jaxpso.cuda.graph import Elements, Graph, Unsupported
from jaxpso.cuda.operations.registry import RULES, Operation
from jaxpso.xla.jaxprs import KernelError

_DTYPES = {"i1": np.dtype(bool), "f32": np.dtype("f4"), "f64": np.dtype("f8")}
_DTYPES |= {f"{sign}i{8 * size}": np.dtype(f"{sign or 'i'}{size}") for sign in ("", "u") for size in (1, 2, 4, 8)}
_CONTROL = ("call", "composite", "while", "case", "return")
_CALLEE_ATTRIBUTES = {"func.call": "callee", "stablehlo.composite": "decomposition"}

Scope = dict[ir.Value, Value]


def read(module: ir.Module) -> Graph:
    with module.context:
        stablehlo.register_stablehlo_passes()
        passmanager.PassManager.parse("builtin.module(func.func(chlo-legalize-to-stablehlo))").run(module.operation)
        functions = {
            ir.StringAttr(op.attributes["sym_name"]).value: op.regions[0]
            for op in module.body.operations
            if op.operation.name == "func.func"
        }
        _require_rules(functions["main"], dict(functions))  # first, as the likely cause of any unknown type
        graph = Graph(_arguments(functions["main"]))
        results = _Reader(graph, functions).region(functions["main"], graph.inputs, {})
        graph.top.results = list(map(graph.copy, results))
        return graph


def _callee(op: ir.Operation) -> str | None:
    if op.name not in _CALLEE_ATTRIBUTES:
        return None
    return ir.FlatSymbolRefAttr(op.attributes[_CALLEE_ATTRIBUTES[op.name]]).value


def _require_rules(region: ir.Region, unseen: dict[str, ir.Region]) -> None:
    for op in (view.operation for block in region.blocks for view in block.operations):
        name = op.name.partition(".")[2]
        if name == "custom_call":
            raise KernelError(_users_name(op), "it calls a library")
        if name not in RULES and name not in _CONTROL:
            raise KernelError(_users_name(op), f"there is no rule for {op.name}")
        callee = _callee(op)
        if callee is not None and callee in unseen:
            _require_rules(unseen.pop(callee), unseen)
        for inner in op.regions:
            _require_rules(inner, unseen)


def _arguments(region: ir.Region) -> list[Value]:
    try:
        return [Value(*_type_of(argument)) for argument in region.blocks[0].arguments]
    except Unsupported as reason:
        raise KernelError("an argument", str(reason)) from None


def _type_of(value: ir.Value) -> tuple[np.dtype, Shape]:
    kind = value.type
    if not isinstance(kind, ir.RankedTensorType) or not kind.has_static_shape:
        raise Unsupported(f"its type is {kind}")
    if (dtype := _DTYPES.get(str(kind.element_type))) is None:
        raise Unsupported(f"its elements are {kind.element_type}")
    return dtype, tuple(kind.shape)


def _users_name(op: ir.Operation) -> str:
    """JAX's name for the operation, which leads its location."""
    found = re.match(r'loc\("(?:[^"]*/)?(\w+):?"', str(op.location))
    return found[1] if found else op.name


class _Reader:
    def __init__(self, graph: Graph, functions: dict[str, ir.Region]) -> None:
        self.graph = graph
        self.functions = functions

    def region(self, region: ir.Region, arguments: Sequence[Value], scope: Scope) -> list[Value]:
        *operations, end = (view.operation for view in region.blocks[0].operations)
        scope.update(zip(region.blocks[0].arguments, arguments, strict=True))
        for op in operations:
            try:
                scope.update(zip(op.results, self.operation(op, scope), strict=True))
            except Unsupported as reason:
                raise KernelError(_users_name(op), str(reason)) from None
        return [scope[operand] for operand in end.operands]

    def operation(self, op: ir.Operation, scope: Scope) -> Sequence[Value]:
        name = op.name.partition(".")[2]
        operands = [scope[operand] for operand in op.operands]
        if callee := _callee(op):
            return self.region(self.functions[callee], operands, {})
        if name == "while":
            return self.loop(op, operands, scope)
        if name == "case":
            return self.graph.case(operands[0], [functools.partial(self.region, one, (), scope) for one in op.regions])
        if not len(op.results):
            return []
        dtype, shape = _type_of(op.results[0])
        shapes = [_type_of(one)[1] for one in op.operands]

        def formulas() -> tuple[Expression, ...]:
            return self.formulas(op.regions[0], scope)

        def is_only_user_of(place: int) -> bool:
            return len(list(op.operands[place].uses)) == 1

        own = Operation(name, operands, shapes, shape, dtype, op.attributes, formulas, is_only_user_of)
        made = RULES[name](self.graph, own)
        if isinstance(made, Value):
            return [made]
        return made

    def loop(self, op: ir.Operation, initial: list[Value], scope: Scope) -> Sequence[Value]:
        """What the body hands on unchanged is not carried."""
        condition, body = op.regions
        *_, end = body.blocks[0].operations
        handed_on = zip(body.blocks[0].arguments, end.operands, strict=True)
        moving = [place for place, (argument, result) in enumerate(handed_on) if argument != result]

        def whole(carries: Sequence[Value]) -> list[Value]:
            return list((dict(enumerate(initial)) | dict(zip(moving, carries, strict=True))).values())

        def part(values: Sequence[Value]) -> list[Value]:
            return [values[place] for place in moving]

        return whole(
            self.graph.loop(
                part(initial),
                lambda carries: self.region(condition, whole(carries), scope)[0],
                lambda carries: part(self.region(body, whole(carries), scope)),
            )
        )

    def formulas(self, region: ir.Region, scope: Scope) -> tuple[Expression, ...]:
        """A function of scalars, such as a reducer, as expressions of its arguments."""
        arguments = _arguments(region)
        holes = {argument: Argument(argument.dtype, position) for position, argument in enumerate(arguments)}

        @functools.cache
        def element(value: Value, index: Index) -> Expression:
            if value in holes:
                return holes[value]
            if not isinstance(maker := self.graph.makers.get(value), Elements) or value.size != 1:
                raise Unsupported("its function of elements is not plain arithmetic")
            return maker.rule.element(index, maker.operands, element)

        results = self.graph.aside(arguments, lambda: self.region(region, arguments, scope))
        return tuple(element(result, Index()) for result in results)
