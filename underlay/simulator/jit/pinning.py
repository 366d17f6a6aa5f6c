"""Objects that stay in compiled form between calls.

Copying an object in and out takes far longer than a slot does. Code that returns to Python after
every slot pins its objects once, and then passes only an address.
"""

import operator
from collections.abc import Iterator, Sequence
from typing import Any

from numba.core import cgutils, types
from numba.core.registry import cpu_target
from numba.extending import NativeValue, intrinsic, models, overload, register_model, unbox

from underlay.simulator.jit.objects import ObjectType, field_address, layout


class PinnedType(types.Type):  # type: ignore[misc]
    """The address of a row of objects."""

    def __init__(self, kind: ObjectType) -> None:
        self.kind = kind
        super().__init__(f"pinned {kind.name}")

    def __repr__(self) -> str:
        return str(self.name)


def transfer(pinned: Any, at: int, item: Any, inward: bool) -> None:
    if inward:
        _put(pinned, at, item)
    else:
        _fetch(pinned, at, item)


def _parts(kind: ObjectType) -> Iterator[ObjectType]:
    yield kind
    for field in kind.fields.values():
        if isinstance(field, ObjectType):
            yield from _parts(field)


def _own_size(kind: ObjectType) -> int:
    context = cpu_target.target_context
    return int(-(-context.get_abi_sizeof(layout(context, kind)) // 8) * 8)


def size_of(kind: ObjectType) -> int:
    """An object lies before those that it holds."""
    return sum(map(_own_size, _parts(kind)))


def _item_address(builder: Any, kind: ObjectType, base: Any, at: Any) -> Any:
    return builder.gep(base, [builder.mul(at, at.type(size_of(kind)))])


def _copy(context: Any, builder: Any, kind: ObjectType, ours: Any, item: Any, inward: bool) -> None:
    offset = _own_size(kind)
    for name, field in kind.fields.items():
        kept, passed = (field_address(context, builder, kind, one, name) for one in (ours, item))
        if isinstance(field, ObjectType):
            inner = builder.gep(ours, [cgutils.intp_t(offset)])
            builder.store(inner, kept)
            _copy(context, builder, field, inner, builder.load(passed), inward)
            offset += size_of(field)
        elif inward:
            builder.store(builder.load(passed), kept)
        elif not isinstance(field, types.Array):
            builder.store(builder.load(kept), passed)


def _copier(inward: bool) -> Any:
    def typed(_: Any, pinned: PinnedType, at: Any, item: ObjectType) -> Any:
        def lower(context: Any, builder: Any, _: Any, values: Sequence[Any]) -> None:
            ours = _item_address(builder, item, values[0], values[1])
            _copy(context, builder, item, ours, values[2], inward)

        return types.void(pinned, types.int64, item), lower

    return intrinsic(typed)


_put, _fetch = _copier(inward=True), _copier(inward=False)


def _typed_item(_: Any, pinned: PinnedType, at: Any) -> Any:
    def lower(context: Any, builder: Any, _: Any, values: Sequence[Any]) -> Any:
        return _item_address(builder, pinned.kind, *values)

    return pinned.kind(pinned, types.int64), lower


_item = intrinsic(_typed_item)


def _from_python(kind: PinnedType, source: Any, c: Any) -> NativeValue:
    return NativeValue(c.pyapi.long_as_voidptr(source))


def _indexing(pinned: Any, at: Any) -> Any:
    return (lambda pinned, at: _item(pinned, at)) if isinstance(pinned, PinnedType) else None


register_model(PinnedType)(models.OpaqueModel)
unbox(PinnedType)(_from_python)
overload(operator.getitem, strict=False)(_indexing)
