"""A program as the compiler holds it: six kinds of node in nested regions, and the builder that makes them."""

import collections
import dataclasses
import math
from collections.abc import Callable, Hashable, Sequence

import numpy as np

from jaxpso.cuda.elements import Addresses, Concatenation, Elementwise, Layout, Rule, Take, View, strides_of
from jaxpso.cuda.expressions import INT, MOST_IN_REGISTERS, Argument, Expression, Formula, Shape, Value, literal

_MOST_HOISTED = 256  # elements. What is hoisted out of the loops holds its memory for the whole run
_MOST_TURNED = 2500  # elements of a matrix of which each run keeps a transposed copy


class Unsupported(Exception):
    """Why an operation cannot go into the kernel. The reader adds which one it is."""


@dataclasses.dataclass(eq=False)
class Node:
    operands: tuple[Value, ...]
    outputs: tuple[Value, ...]


@dataclasses.dataclass(eq=False)
class Region:
    nodes: list[Node] = dataclasses.field(default_factory=list)
    results: list[Value] = dataclasses.field(default_factory=list)


@dataclasses.dataclass(eq=False)
class Elements(Node):
    rule: Rule


@dataclasses.dataclass(eq=False)
class Reduce(Node):
    """The operands are arrays with the reduced elements last, and then their initial values."""

    combiner: tuple[Expression, ...]
    count: int
    adjacent: bool  # the reduced elements are neighbours in memory


@dataclasses.dataclass(eq=False)
class Update(Node):
    """The first operand, with the second written into it where the layout and its starts say."""

    layout: Layout


@dataclasses.dataclass(eq=False)
class Scatter(Node):
    """The operands are an array, addresses (-1 to skip) and updates. Only a row's updates may share an address."""

    combiner: Expression
    rows: int


@dataclasses.dataclass(eq=False)
class While(Node):
    carries: tuple[Value, ...]
    condition: Region
    body: Region


@dataclasses.dataclass(eq=False)
class Case(Node):
    branches: list[Region]


def _fresh(values: Sequence[Value]) -> tuple[Value, ...]:
    return tuple(Value(value.dtype, value.shape) for value in values)


class Graph:
    """Builds each value once, and outside all loops if it is small and does not depend on them."""

    def __init__(self, inputs: Sequence[Value]) -> None:
        self.inputs = list(inputs)
        self.top = Region()
        self.tables: dict[Value, np.ndarray] = {}
        self.scalars: dict[Value, np.generic] = {}  # the constants whose elements are all alike
        self.makers: dict[Value, Node] = {}
        self._region = self.top
        self._regions = dict.fromkeys(inputs, self.top)
        self._known: collections.ChainMap[Hashable, tuple[Value, ...]] = collections.ChainMap()

    def _add(self, node: Node, key: Hashable = None) -> tuple[Value, ...]:
        """A node without a `key` is neither shared nor hoisted."""
        if key is not None:
            key = key, node.operands
        if key in self._known:
            return self._known[key]
        if any(output.size >= 2**31 for output in node.outputs):
            raise Unsupported("it has 2^31 elements or more")
        fixed = key is not None and all(self._regions[operand] is self.top for operand in node.operands)
        hoisted = fixed and node.outputs[0].size <= _MOST_HOISTED
        region = self.top if hoisted else self._region
        region.nodes.append(node)
        for output in node.outputs:
            self._regions[output] = region
            self.makers[output] = node
        if key is not None:
            self._known.maps[-1 if hoisted else 0][key] = node.outputs
        return node.outputs

    def _elements(self, rule: Rule, dtype: np.dtype, shape: Shape, *operands: Value) -> Value:
        if not math.prod(shape):
            rule = Elementwise(literal(0, dtype))
            operands = ()
        return self._add(Elements(operands, (Value(dtype, shape),), rule), (rule, math.prod(shape)))[0]

    def constant(self, number: object, dtype: np.dtype, shape: Shape = ()) -> Value:
        value = self.elementwise(literal(number, dtype), shape)
        self.scalars[value] = np.asarray(number, dtype).flat[0]
        return value

    def table(self, array: np.ndarray) -> Value:
        if array.size <= MOST_IN_REGISTERS:
            numbers = [self.constant(number, array.dtype) for number in array.flat]
            return self.concatenate(numbers, (1,) * array.size, array.dtype, array.shape)
        if (key := (array.dtype, array.tobytes())) not in self._known:
            value = Value(array.dtype, array.shape)
            self._known.maps[-1][key] = (value,)
            self._regions[value] = self.top
            self.tables[value] = array
        return self._known[key][0]

    def elementwise(self, formula: Expression, shape: Shape, *operands: Value) -> Value:
        return self._elements(Elementwise(formula), formula.dtype, shape, *operands)

    def compute(self, template: str, dtype: np.dtype, shape: Shape, *operands: Value) -> Value:
        holes = tuple(Argument(operand.dtype, position) for position, operand in enumerate(operands))
        return self.elementwise(Formula(dtype, template, holes), shape, *operands)

    def view(self, source: Value, layout: Layout, starts: Sequence[Value] = ()) -> Value:
        if layout.covers(source):
            return source
        if source in self.scalars:
            return self.constant(self.scalars[source], source.dtype, layout.shape)
        return self._elements(View(layout), source.dtype, layout.shape, source, *starts)

    def addresses(self, layout: Layout) -> Value:
        return self._elements(Addresses(layout), INT, layout.shape)

    def iota(self, shape: Shape, axis: int) -> Value:
        return self.addresses(Layout(shape, tuple(int(other == axis) for other in range(len(shape)))))

    def take(self, source: Value, addresses: Value, shape: Shape) -> Value:
        return self._elements(Take(), source.dtype, shape, source, addresses)

    def concatenate(self, parts: Sequence[Value], widths: Shape, dtype: np.dtype, shape: Shape) -> Value:
        parts = [part for part, width in zip(parts, widths, strict=True) if width]
        if len(parts) == 1:
            return parts[0]
        return self._elements(Concatenation(tuple(filter(None, widths))), dtype, shape, *parts)

    def copy(self, value: Value) -> Value:
        rule = Elementwise(Argument(value.dtype, 0))
        return self._add(Elements((value,), _fresh([value]), rule))[0]

    def turned_once(self, value: Value, shape: Shape, axes: Sequence[int]) -> Value | None:
        """A transposed copy of an array of this shape, made before all loops, unless its last axis lies so already.

        None also if it changes within the loops, or is too large to keep.
        """
        source, strides, offset = value, strides_of(shape), 0
        match self.makers.get(value):
            case Elements(rule=View(layout=layout), operands=(viewed,)) if layout.shape == shape:
                source, strides, offset = viewed, layout.strides, layout.offset
        is_fixed = self._regions[source] is self.top and self._region is not self.top
        if not is_fixed or strides[axes[-1]] <= 1 or not _MOST_HOISTED < value.size <= _MOST_TURNED:
            return None
        turned = Layout(tuple(shape[axis] for axis in axes), tuple(strides[axis] for axis in axes), offset)
        outer = self._region, self._known
        self._region, self._known = self.top, collections.ChainMap(self._known.maps[-1])
        copy = self.elementwise(Argument(value.dtype, 0), turned.shape, self.view(source, turned))
        self._region, self._known = outer
        return copy

    def original(self, value: Value) -> Value:
        """What it is a copy of, or else itself."""
        match self.makers.get(value):
            case Elements(rule=Elementwise(formula=Argument(position=0)), operands=(source,)):
                return self.original(source)
        return value

    def operands_of(self, value: Value, template: str) -> tuple[Value, ...]:
        """If `compute` made it with this template. Otherwise none."""
        match self.makers.get(value):
            case Elements(rule=Elementwise(formula=Formula() as formula), operands=operands):
                if formula.template == template:
                    return operands
        return ()

    def _own(self, value: Value) -> Value:
        """For a value that is about to be overwritten, which must be made in this region."""
        if self._regions[value] is self._region:
            return value
        return self.copy(value)

    def reduce(self, operands: Sequence[Value], shape: Shape, *how: Hashable) -> tuple[Value, ...]:
        """`how` are the fields of `Reduce`."""
        outputs = tuple(Value(initial.dtype, shape) for initial in operands[len(operands) // 2 :])
        return self._add(Reduce(tuple(operands), outputs, *how), how)  # type: ignore[arg-type]

    def update(self, array: Value, update: Value, layout: Layout, starts: Sequence[Value]) -> Value:
        return self._add(Update((self._own(array), update, *starts), _fresh([array]), layout))[0]

    def scatter(self, array: Value, addresses: Value, updates: Value, combiner: Expression, rows: int) -> Value:
        return self._add(Scatter((self._own(array), addresses, updates), _fresh([array]), combiner, rows))[0]

    def _inside(self, region: Region, build: Callable[[], Sequence[Value]]) -> None:
        outer = self._region, self._known
        self._region = region
        self._known = self._known.new_child()
        region.results = list(build())
        self._region, self._known = outer

    def aside(self, arguments: Sequence[Value], build: Callable[[], Sequence[Value]]) -> list[Value]:
        """Values in a region that never runs."""
        region = Region()
        self._regions |= dict.fromkeys(arguments, region)
        self._inside(region, build)
        return region.results

    def loop(
        self,
        initial: Sequence[Value],
        condition: Callable[[Sequence[Value]], Value],
        body: Callable[[Sequence[Value]], Sequence[Value]],
    ) -> tuple[Value, ...]:
        node = While(tuple(map(self._own, initial)), _fresh(initial), _fresh(initial), Region(), Region())
        self._regions |= dict.fromkeys(node.carries, node.body)
        self._inside(node.condition, lambda: [self.copy(condition(node.carries))])
        self._inside(node.body, lambda: list(map(self._own, body(node.carries))))
        return self._add(node)

    def case(self, index: Value, branches: Sequence[Callable[[], Sequence[Value]]]) -> tuple[Value, ...]:
        """An index that is out of range takes the last branch."""
        if index in self.scalars:
            chosen = int(self.scalars[index])
            if not 0 <= chosen < len(branches):
                chosen = -1
            return tuple(branches[chosen]())
        regions = [Region() for _ in branches]
        for region, branch in zip(regions, branches, strict=True):
            self._inside(region, lambda: list(map(self.copy, branch())))  # noqa: B023
        return self._add(Case((self.copy(index),), _fresh(regions[0].results), regions))
