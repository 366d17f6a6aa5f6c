"""Gives a clear error for a keyword that an environment does not take."""

import functools
import inspect
from collections.abc import Callable
from typing import ParamSpec, TypeVar

from underlay_core.errors import InputError

_Parameters = ParamSpec("_Parameters")
_Result = TypeVar("_Result")


def naming_unknown_options(
    function: Callable[_Parameters, _Result],
) -> Callable[_Parameters, _Result]:
    """Make a function refuse an unknown keyword with an InputError that lists the known ones."""
    parameters = inspect.signature(function).parameters
    options = [name for name, one in parameters.items() if one.kind is one.KEYWORD_ONLY]

    @functools.wraps(function)
    def checked(*arguments: _Parameters.args, **keywords: _Parameters.kwargs) -> _Result:
        if unknown := sorted(keywords.keys() - parameters.keys()):
            raise InputError(
                f"there is no option {unknown[0]!r}, only {', '.join(options)}. A key of the "
                'scenario goes in the first, as in changes={"slots": 1000}.'
            )
        return function(*arguments, **keywords)

    return checked
