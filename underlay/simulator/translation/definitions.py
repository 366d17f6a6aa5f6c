"""Finds the source of a function, and makes sure that it is what Python runs."""

import ast
import functools
import inspect
import linecache
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType

from underlay.simulator.translation.kinds import Untranslatable
from underlay_core.usercode.modules import is_installed

_NOT_PLAIN = (
    inspect.CO_VARARGS | inspect.CO_VARKEYWORDS | inspect.CO_GENERATOR | inspect.CO_COROUTINE
)


def definition_of(function: FunctionType) -> ast.FunctionDef:
    """Return the syntax tree of a plain function of the user's, or raise Untranslatable."""
    code = function.__code__
    if code.co_flags & _NOT_PLAIN or is_installed(Path(code.co_filename)):
        raise Untranslatable
    linecache.checkcache(code.co_filename)
    source = "".join(linecache.getlines(code.co_filename))
    try:
        tree, compiled = _parsed(source, code.co_filename)
    except (SyntaxError, ValueError):
        raise Untranslatable from None
    if code in compiled:  # or else the file has changed since it was run
        for node in ast.walk(tree):
            if isinstance(node, ast.FunctionDef) and node.name == code.co_name:
                first = node.decorator_list[0] if node.decorator_list else node
                if first.lineno == code.co_firstlineno:
                    return node
    raise Untranslatable("write it with def, in a file")


@functools.lru_cache(maxsize=32)
def _parsed(source: str, path: str) -> tuple[ast.Module, list[CodeType]]:
    """Return the syntax tree of a file, and every code object that it may have given.

    A notebook compiles each statement alone, which can give other bytecode, so both ways are tried.
    """
    tree = ast.parse(source)
    units = [tree, *(ast.Module([statement], []) for statement in tree.body)]
    codes = (compile(unit, path, "exec", dont_inherit=True) for unit in units)
    return tree, [found for code in codes for found in code_objects(code)]


def code_objects(code: CodeType) -> Iterator[CodeType]:
    """Yield a code object, and those of all the functions and classes within it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from code_objects(constant)
