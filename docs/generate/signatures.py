"""Writes a function's signature with short names for its types."""

import inspect
from collections.abc import Callable
from types import NoneType, UnionType
from typing import Any, Union, get_args, get_origin

from numpy.typing import ArrayLike

_WIDTH = 100


class _Verbatim(str):
    """`inspect` prints this text without quotes."""

    def __repr__(self) -> str:
        return str(self)


def signature(function: Callable[..., Any], name: str) -> str:
    """Return a block of code with the signature, on several lines if it is long."""
    found = inspect.signature(function)
    parts: list[str] = []
    for parameter in found.parameters.values():
        if parameter.kind is parameter.KEYWORD_ONLY and "*" not in parts:
            parts.append("*")
        if parameter.name != "self":
            parts.append(str(parameter.replace(annotation=_Verbatim(_short(parameter.annotation)))))
    result = ""
    if not inspect.isclass(function):
        result = f" -> {_short(found.return_annotation)}"
    text = f"{name}({', '.join(parts)}){result}"
    if len(text) > _WIDTH:
        text = "\n".join([f"{name}(", *(f"    {part}," for part in parts), f"){result}"])
    return f"```text\n{text}\n```"


def _short(kind: Any) -> str:
    """Name a type without its module, and an array without the type of its numbers."""
    origin, arguments = get_origin(kind), get_args(kind)
    if isinstance(kind, str):
        return kind
    if kind in (None, NoneType):
        return "None"
    if isinstance(kind, list):
        return f"[{', '.join(map(_short, kind))}]"
    if kind == ArrayLike | None:
        return "ArrayLike | None"
    if kind == ArrayLike:
        return "ArrayLike"
    if origin in (Union, UnionType):
        return " | ".join(dict.fromkeys(map(_short, arguments)))
    if kind.__name__.lower() == "ndarray":
        return "ndarray"
    if arguments:
        return f"{kind.__name__}[{', '.join(map(_short, arguments))}]"
    return str(kind.__name__)
