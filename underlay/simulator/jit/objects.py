"""Teaches Numba to take plain Python objects, so that the nodes' own classes can be compiled.

An object's numbers, arrays and nested objects are copied into a struct for the length of a call,
and the numbers are written back afterwards. Its methods are compiled when they are first called.
Numba's jitclass does the like, but only for classes that are declared with it, and nodes must not
import Numba. Nor can a jitclass be cached.
"""

import functools
import hashlib
from typing import Any

import numba
import numpy as np
from numba.core import cgutils, types
from numba.core.typing import templates
from numba.extending import (
    NativeValue,
    lower_builtin,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    reflect,
    register_model,
    unbox,
)

from underlay.simulator.jit.functions import compile_options, is_ours, methods_of, register_helpers

# The narrow two are only for storing: they follow other rules of promotion in Numba than in NumPy.
_ELEMENTS = (np.float64, np.int64, np.bool_, np.float32, np.int8)

# By name, because Numba pickles a type into its cache, and a translated class cannot be imported.
_classes: dict[str, type] = {}


class ObjectType(types.Type):  # type: ignore[misc]
    reflected = True
    mutable = True

    def __init__(self, class_name: str, fields: dict[str, Any], viewed: list[str]) -> None:
        """`viewed` names the arrays that Python holds through a memoryview."""
        self.class_name = class_name
        self.fields = fields
        self.viewed = viewed
        shape = hashlib.sha256(repr((fields, viewed)).encode()).hexdigest()[:8]
        super().__init__(f"{class_name}#{shape}")

    def __repr__(self) -> str:
        return str(self.name)


def type_of(value: object) -> Any:
    """None for what compiled code cannot hold. Only a method that uses it fails to compile."""
    if isinstance(value, bool | np.bool_):
        return types.boolean
    if isinstance(value, int | np.int64):
        return types.int64 if -(2**63) <= value < 2**63 else None
    if isinstance(value, float):
        return types.float64
    if isinstance(value, memoryview):
        return type_of(value.obj) if _is_whole_array(value) else None
    if isinstance(value, np.ndarray):
        is_plain = type(value) is np.ndarray and value.dtype in _ELEMENTS
        return numba.typeof(value) if is_plain else None
    if not (hasattr(value, "__dict__") and is_ours(type(value).__module__)):
        return None
    name = f"{type(value).__module__}.{type(value).__qualname__}"
    _classes[name] = type(value)
    fields = {key: type_of(item) for key, item in vars(value).items()}
    viewed = [key for key, item in vars(value).items() if isinstance(item, memoryview)]
    return ObjectType(name, {key: kind for key, kind in fields.items() if kind is not None}, viewed)


def _is_whole_array(view: memoryview) -> bool:
    array = view.obj
    return isinstance(array, np.ndarray) and (
        array.__array_interface__ == np.asarray(view).__array_interface__
    )


def classes_in(kind: Any) -> list[type]:
    if not isinstance(kind, ObjectType):
        return []
    inner = [found for field in kind.fields.values() for found in classes_in(field)]
    return [_classes[kind.class_name], *inner]


register_model(ObjectType)(models.OpaqueModel)


def layout(context: Any, kind: ObjectType) -> Any:
    return context.get_value_type(types.Tuple([types.pyobject, *kind.fields.values()]))


def field_address(
    context: Any, builder: Any, kind: ObjectType, pointer: Any, name: str | None
) -> Any:
    """The address of an attribute; with no name, that of the Python object."""
    struct = builder.bitcast(pointer, layout(context, kind).as_pointer())
    return cgutils.gep_inbounds(builder, struct, 0, [None, *kind.fields].index(name))


def _borrowed(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """The Python object keeps its arrays alive. Counting references too would halve the speed."""
    if not isinstance(kind, types.Array):
        return value
    array = context.make_array(kind)(context, builder, value)
    array.meminfo = cgutils.get_null_value(array.meminfo.type)
    return array._getvalue()


def _from_python(kind: ObjectType, source: Any, c: Any) -> NativeValue:
    """The struct lives on the stack of Numba's call wrapper."""
    storage = cgutils.alloca_once(c.builder, layout(c.context, kind))
    pointer = c.builder.bitcast(storage, cgutils.voidptr_t)
    c.builder.store(source, field_address(c.context, c.builder, kind, pointer, None))
    failed = cgutils.false_bit
    for name, field in kind.fields.items():
        attribute = c.pyapi.object_getattr_string(source, name)
        if name in kind.viewed:
            view, attribute = attribute, c.pyapi.object_getattr_string(attribute, "obj")
            c.pyapi.decref(view)
        native = c.unbox(field, attribute)
        c.pyapi.decref(attribute)
        c.builder.store(native.value, field_address(c.context, c.builder, kind, pointer, name))
        c.context.nrt.decref(c.builder, field, native.value)
        failed = c.builder.or_(failed, native.is_error)
    return NativeValue(pointer, is_error=failed)


def _back_to_python(kind: ObjectType, pointer: Any, c: Any) -> None:
    source = c.builder.load(field_address(c.context, c.builder, kind, pointer, None))
    for name, field in kind.fields.items():
        value = c.builder.load(field_address(c.context, c.builder, kind, pointer, name))
        if isinstance(field, ObjectType):
            _back_to_python(field, value, c)
        elif not isinstance(field, types.Array):
            number = c.box(field, value)
            c.pyapi.object_setattr_string(source, name, number)
            c.pyapi.decref(number)


def _get(context: Any, builder: Any, kind: ObjectType, pointer: Any, name: str) -> Any:
    value = builder.load(field_address(context, builder, kind, pointer, name))
    if isinstance(kind.fields[name], types.Array | ObjectType):
        value.set_metadata("invariant.load", builder.module.add_metadata([]))  # never replaced
    return _borrowed(context, builder, kind.fields[name], value)


def _set(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    pointer, value = arguments
    builder.store(value, field_address(context, builder, signature.args[0], pointer, name))


unbox(ObjectType)(_from_python)
reflect(ObjectType)(_back_to_python)
lower_getattr_generic(ObjectType)(_get)
lower_setattr_generic(ObjectType)(_set)


class _Attributes(templates.AttributeTemplate):  # type: ignore[misc]
    key = ObjectType

    def generic_resolve(self, kind: ObjectType, name: str) -> Any:
        if name in kind.fields:
            return kind.fields[name]
        method = methods_of(_classes[kind.class_name]).get(name)
        return types.BoundFunction(_method_template(method), kind) if method else None


templates.infer_getattr(_Attributes)


@functools.cache
def _method_template(method: Any) -> type:
    """Types and lowers a call of the method as a call of its compiled function."""
    register_helpers(method)
    dispatcher = numba.njit(method, **compile_options(method))

    class Template(templates.AbstractTemplate):  # type: ignore[misc]
        key = method

        def generic(self, arguments: Any, keywords: Any) -> Any:
            plain = [types.unliteral(argument) for argument in arguments]
            compiled = types.Dispatcher(dispatcher)
            return compiled.get_call_type(self.context, (self.this, *plain), keywords).as_method()

    def call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        function = context.get_function(types.Dispatcher(dispatcher), signature)
        context.add_linking_libs(getattr(function, "libs", ()))
        return function(builder, arguments)

    lower_builtin(method, ObjectType, types.VarArg(types.Any))(call)
    return Template
