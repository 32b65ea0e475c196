"""Scalar C++ expressions, and the affine indices with which they read arrays."""

import dataclasses
import functools
import math
import threading
import weakref
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Self

import numpy as np

BOOL = np.dtype(bool)
INT = np.dtype(np.int32)
MOST_IN_REGISTERS = 4  # an array this small lives in every thread's registers
# The loop variables, as bits of `Expression.varies_with`.
ROW = 1
COLUMN = 2
TURN = 4
SELECT = "{0} ? {1} : {2}"

Shape = tuple[int, ...]


def c_type(dtype: np.dtype) -> str:
    if dtype == BOOL:
        return "bool"
    return f"{dtype.kind}{8 * dtype.itemsize}"


@dataclasses.dataclass(eq=False, frozen=True)
class Value:
    """An array of one run, in row-major order. Its shape only suggests how to spread it over threads."""

    dtype: np.dtype
    shape: Shape

    @functools.cached_property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def nbytes(self) -> int:
        return self.size * self.dtype.itemsize

    @property
    def small(self) -> bool:
        return self.size <= MOST_IN_REGISTERS


class _Interned(type):
    """Equal arguments give the same object, so a common subexpression is found by identity."""

    _made: weakref.WeakValueDictionary[Hashable, object] = weakref.WeakValueDictionary()
    _lock = threading.Lock()

    def __call__(cls, *fields: Hashable) -> object:
        with cls._lock:
            if (found := cls._made.get((cls, fields))) is None:
                found = cls._made[cls, fields] = super().__call__(*fields)
            return found


@dataclasses.dataclass(eq=False)
class Expression(metaclass=_Interned):
    dtype: np.dtype

    def __post_init__(self) -> None:
        self.varies_with: int = functools.reduce(int.__or__, (part.varies_with for part in self.parts()), 0)

    def parts(self) -> Sequence["Expression"]:
        return ()


@dataclasses.dataclass(eq=False)
class Formula(Expression):
    template: str  # with {0}, {1} and so on for the operands
    operands: tuple[Expression, ...] = ()

    def parts(self) -> Sequence[Expression]:
        return self.operands


@dataclasses.dataclass(eq=False)
class Argument(Expression):
    """A hole that `substitute` fills."""

    position: int


@dataclasses.dataclass(eq=False)
class Counter(Expression):
    variable: int

    def __post_init__(self) -> None:
        self.varies_with = self.variable


@dataclasses.dataclass(eq=False)
class Load(Expression):
    value: Value
    index: "Index"

    def parts(self) -> Sequence[Expression]:
        return [term.atom for term in self.index.terms]


@dataclasses.dataclass(eq=False)
class Position(Expression):
    """An index as a number."""

    index: "Index"

    def parts(self) -> Sequence[Expression]:
        return [term.atom for term in self.index.terms]


@dataclasses.dataclass(eq=False)
class Fold(Expression):
    """A reduction of several terms at once. Each of `lanes` neighbouring threads takes a share of the turns."""

    combiner: tuple[Expression, ...]  # of the totals so far, and then the terms
    initial: tuple[Expression, ...]
    terms: tuple[Expression, ...]
    variable: int
    count: int
    lanes: int

    def __post_init__(self) -> None:
        super().__post_init__()
        self.varies_with &= ~self.variable

    def parts(self) -> Sequence[Expression]:
        return self.initial + self.terms


@dataclasses.dataclass(eq=False)
class Total(Expression):
    fold: Fold
    position: int

    def parts(self) -> Sequence[Expression]:
        return [self.fold]


def _format_integer(number: int, dtype: np.dtype) -> str:
    if number >= 0 and dtype == INT:
        return str(number)
    if number >= 0 and dtype == np.uint32:
        return f"{number}u"
    return f"{c_type(dtype)}({number}ull)"


def literal(number: object, dtype: np.dtype) -> Formula:
    scalar = np.asarray(number, dtype).flat[0]
    if dtype == BOOL:
        text = "true" if scalar else "false"
    elif dtype.kind != "f":
        text = _format_integer(int(scalar), dtype)
    elif np.isfinite(scalar):
        suffix = "f" if dtype.itemsize == 4 else ""
        text = f"({np.format_float_scientific(scalar, unique=True)}{suffix})"
    else:
        text = f"bits_as<{c_type(dtype)}>(u{8 * dtype.itemsize}({scalar.view(f'u{dtype.itemsize}'):#x}))"
    return Formula(dtype, text, ())


def substitute(expressions: Sequence[Expression], arguments: Sequence[Expression]) -> tuple[Expression, ...]:
    @functools.cache
    def fill(expression: Expression) -> Expression:
        if isinstance(expression, Argument):
            return arguments[expression.position]
        assert isinstance(expression, Formula)
        return Formula(expression.dtype, expression.template, tuple(map(fill, expression.operands)))

    return tuple(map(fill, expressions))


def subexpressions(expressions: Sequence[Expression]) -> Iterator[Expression]:
    """Each once, themselves included."""
    seen = set()
    stack = list(expressions)
    while stack:
        if (expression := stack.pop()) not in seen:
            seen.add(expression)
            stack += expression.parts()
            yield expression


def loads(expressions: Sequence[Expression]) -> Iterator[Load]:
    return (one for one in subexpressions(expressions) if isinstance(one, Load))


@dataclasses.dataclass(frozen=True)
class Term:
    atom: Expression
    below: int  # the atom lies between 0 and this
    factor: int


@dataclasses.dataclass(frozen=True)
class Index:
    """A constant plus multiples of bounded integers. The bounds let most divisions cancel."""

    constant: int = 0
    terms: tuple[Term, ...] = ()

    @classmethod
    def of(cls, atom: Expression, below: int) -> Self:
        return cls(0, (Term(atom, below, 1),) if below > 1 else ())

    @classmethod
    def counting(cls, variable: int, below: int) -> Self:
        return cls.of(Counter(INT, variable), below)

    def __add__(self, other: "Index | int") -> "Index":
        if isinstance(other, int):
            return Index(self.constant + other, self.terms)
        factors: dict[tuple[Expression, int], int] = {}
        for term in self.terms + other.terms:
            factors[term.atom, term.below] = factors.get((term.atom, term.below), 0) + term.factor
        terms = [Term(*key, factor) for key, factor in factors.items() if factor]
        return Index(self.constant + other.constant, tuple(sorted(terms, key=lambda term: -abs(term.factor))))

    def __mul__(self, factor: int) -> "Index":
        terms = tuple(Term(term.atom, term.below, term.factor * factor) for term in self.terms if factor)
        return Index(self.constant * factor, terms)

    def extreme(self, pick: Callable[[int, int], int]) -> int:
        """`pick` is `min` or `max`."""
        return self.constant + sum(pick(0, term.factor * (term.below - 1)) for term in self.terms)

    def __divmod__(self, divisor: int) -> tuple["Index", "Index"]:
        whole = tuple(
            Term(one.atom, one.below, one.factor // divisor) for one in self.terms if not one.factor % divisor
        )
        rest = Index(self.constant, tuple(term for term in self.terms if term.factor % divisor))
        carried = rest.extreme(min) // divisor
        quotient = Index(carried, whole)
        rest += -carried * divisor
        if (most := rest.extreme(max)) < divisor:
            return quotient, rest
        over = Formula(INT, f"i32(u32({{0}}) / {divisor}u)", (rest.number(),))
        left = Formula(INT, f"i32(u32({{0}}) % {divisor}u)", (rest.number(),))
        return quotient + Index.of(over, most // divisor + 1), Index.of(left, divisor)

    def clamp(self, most: int) -> "Index":
        if self.extreme(min) >= 0 and self.extreme(max) <= most:
            return self
        return clamp(self.number(), most)

    def number(self) -> Expression:
        return Position(INT, self)


def clamp(integer: Expression, most: int) -> Index:
    return Index.of(Formula(INT, f"clamped({{0}}, {most})", (integer,)), most + 1)


def load(value: Value, index: Index) -> Load:
    return Load(value.dtype, value, index)
