"""Lets compiled code call a kernel or a Python function that is known only by its address.

An error in the callee is passed on to the caller.
"""

from collections.abc import Sequence
from typing import Any

from numba.core import cgutils, types
from numba.extending import intrinsic


def _typed_native(_: Any, address: Any, arguments: Any) -> Any:
    """Give Numba the signature and the code for a call of another kernel."""

    def lower(context: Any, builder: Any, _: Any, values: Sequence[Any]) -> Any:
        convention, kinds = context.call_conv, tuple(arguments)
        shape = convention.get_function_type(types.float64, kinds)
        function = builder.inttoptr(values[0], shape.as_pointer())
        passed = cgutils.unpack_tuple(builder, values[1])
        status, result = convention.call_function(builder, function, types.float64, kinds, passed)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return result

    return types.float64(types.int64, arguments), lower


def _typed_python(_: Any, address: Any, arguments: Any) -> Any:
    """Give Numba the signature and the code for a call of Python, which needs the GIL."""

    def lower(context: Any, builder: Any, _: Any, values: Sequence[Any]) -> Any:
        api = context.get_python_api(builder)
        lock = api.gil_ensure()
        boxed = [
            api.float_from_double(value) if kind == types.float64 else api.long_from_longlong(value)
            for kind, value in zip(arguments, cgutils.unpack_tuple(builder, values[1]), strict=True)
        ]
        answer = api.call_function_objargs(builder.inttoptr(values[0], api.pyobj), boxed)
        for one in boxed:
            api.decref(one)
        with cgutils.if_unlikely(builder, cgutils.is_null(builder, answer)):
            api.gil_release(lock)
            context.call_conv.return_exc(builder)
        result = api.float_as_double(answer)
        api.decref(answer)
        api.gil_release(lock)
        return result

    return types.float64(types.int64, arguments), lower


# Each takes an address and a tuple of arguments, and gives a float. The address is that of a
# kernel, or the `id` of a Python function of ints and floats.
call_kernel, call_python = intrinsic(_typed_native), intrinsic(_typed_python)
