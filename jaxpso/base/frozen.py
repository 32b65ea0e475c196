"""Immutable dataclasses that are pytrees."""

import dataclasses
from collections.abc import Callable, Iterable
from typing import Any, Self, TypeVar, dataclass_transform

import jax
import numpy as np
from jaxtyping import PyTree

from jaxpso.base.pickles import register_for_pickle

Node = TypeVar("Node")


def static(default: object = dataclasses.MISSING) -> Any:
    """A field that is part of the structure: a new value compiles a new program."""
    return dataclasses.field(default=default, metadata={"static": True})


_as_stored = object.__getattribute__


def _allow_unhashable_defaults(cls: type) -> None:
    """Dataclasses refuse a list or an array as a default, which is safe to share if nothing changes it."""
    for name in cls.__annotations__.keys() & vars(cls).keys():
        given = vars(cls)[name]
        if isinstance(given, dataclasses.Field):
            field = given
        else:
            field = dataclasses.field(default=given)
        if type(field.default).__hash__ is None and "ClassVar" not in str(cls.__annotations__[name]):
            setattr(cls, name, dataclasses.field(default_factory=_always(field.default), metadata=field.metadata))


def _always(value: object) -> Callable[[], object]:
    return lambda: value


@dataclass_transform(frozen_default=True, kw_only_default=True, eq_default=False)
class Frozen:
    """The base of immutable pytrees. A subclass's annotated fields become its keyword arguments and its children.

    A subclass that gives an inherited field a new plain default keeps that field's other properties.
    """

    def __init_subclass__(cls) -> None:
        inherited = getattr(cls, "__dataclass_fields__", {})
        for name, default in list(vars(cls).items()):
            if name in inherited and not isinstance(default, dataclasses.Field):
                setattr(cls, name, dataclasses.field(default=default, metadata=inherited[name].metadata))
                cls.__annotations__.setdefault(name, inherited[name].type)
        _allow_unhashable_defaults(cls)
        dataclasses.dataclass(frozen=True, kw_only=True, eq=False, init="__init__" not in vars(cls), repr=False)(cls)
        fields = dataclasses.fields(cls)  # type: ignore[arg-type]
        fixed = [field.name for field in fields if field.metadata.get("static")]
        leaves = [field.name for field in fields if field.name not in fixed]

        keys = [jax.tree_util.GetAttrKey(name) for name in leaves]
        names = [*leaves, *fixed]

        def flatten(node: Frozen) -> tuple[list[object], tuple[object, ...]]:
            return [_as_stored(node, name) for name in leaves], tuple([_as_stored(node, name) for name in fixed])

        def flatten_with_keys(node: Frozen) -> tuple[list[tuple[object, object]], tuple[object, ...]]:
            children, structure = flatten(node)
            return list(zip(keys, children, strict=True)), structure

        def unflatten(structure: tuple[object, ...], children: Iterable[object]) -> Frozen:
            # JAX rebuilds trees around placeholders, which a constructor's checks would refuse.
            node = object.__new__(cls)
            vars(node).update(zip(names, [*children, *structure], strict=True))
            return node

        jax.tree_util.register_pytree_with_keys(cls, flatten_with_keys, unflatten, flatten)
        register_for_pickle(cls)

    def replace(self, **changes: object) -> Self:
        """A copy with some fields changed."""
        if unknown := changes.keys() - vars(self).keys():
            raise TypeError(f"{type(self).__name__} has no field {min(unknown)!r}")
        copy = object.__new__(type(self))
        vars(copy).update(vars(self), **changes)
        return copy

    def __repr__(self) -> str:
        fields = dataclasses.fields(self)  # type: ignore[arg-type]
        return f"{type(self).__name__}({', '.join(f'{f.name}={getattr(self, f.name)!r}' for f in fields)})"


@register_for_pickle
@jax.tree_util.register_static
class Opaque:
    """Carries any Python object through `jit` as structure. Unhashable ones are compared by identity."""

    def __init__(self, value: Any) -> None:
        self.value = value
        try:
            hash(value)
            self._identity: object = (type(value), value)
        except TypeError:
            self._identity = id(value)

    def __getstate__(self) -> dict[str, object]:
        return {"value": self.value}

    def _restore(self, saved: dict[str, object]) -> None:
        Opaque.__init__(self, saved["value"])  # an identity holds in one process only

    def __hash__(self) -> int:
        return hash(self._identity)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Opaque) and self._identity == other._identity

    def __call__(self, *args: object, **kwargs: object) -> Any:
        return self.value(*args, **kwargs)

    def __repr__(self) -> str:
        return repr(self.value)


def is_numeric(leaf: object) -> bool:
    if isinstance(leaf, np.ndarray | np.generic):
        return leaf.dtype.kind in "biufc"
    return isinstance(leaf, jax.Array | int | float | complex)


def hide_objects(tree: object) -> PyTree:
    """Wrap the leaves that are not numbers, so that the tree can be an argument of a compiled program."""
    return jax.tree.map(lambda leaf: leaf if is_numeric(leaf) else Opaque(leaf), tree)


def map_nodes(kind: type[Node], change: Callable[[Node], object], tree: object) -> PyTree:
    """Replace each node of one class in a pytree."""
    return jax.tree.map(
        lambda node: change(node) if isinstance(node, kind) else node, tree, is_leaf=lambda node: isinstance(node, kind)
    )


def find_nodes(kind: type[Node], tree: object) -> list[Node]:
    return [node for node in jax.tree.leaves(tree, is_leaf=lambda n: isinstance(n, kind)) if isinstance(node, kind)]


def structure(tree: object) -> object:
    """JAX's own annotation of this is one that mypy cannot compare."""
    return jax.tree.structure(tree)


class Uncompared:
    """In a static field, something that no cached program depends on. After `jit` it may be an earlier call's."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __hash__(self) -> int:
        return 0

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Uncompared)
