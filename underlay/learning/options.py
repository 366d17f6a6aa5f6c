"""Holds an environment's options, and refuses unknown ones. Like `making`, it loads no NumPy."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar, cast

from underlay_core.errors import InputError

if TYPE_CHECKING:
    from basestation.interface import Network

_Maker = TypeVar("_Maker", bound=Callable[..., Any])


class Options(NamedTuple):
    """These are the options of an environment. `make_env` describes them."""

    changes: Mapping[str, Any] | None = None
    power_levels: int = 1
    observation: Callable[[Network], Any] | None = None
    action: Callable[[Network], Any] | None = None
    reward: Callable[[Network], Any] | None = None
    random_start: bool | None = None
    compile: bool = True
    render_mode: str | None = None


def naming_unknown_options(maker: _Maker) -> _Maker:
    """Make a function refuse an unknown keyword with an InputError that lists the options."""
    known = {*inspect.signature(maker).parameters, *Options._fields} - {"options"}

    @functools.wraps(maker)
    def checked(*arguments: Any, **keywords: Any) -> Any:
        if unknown := keywords.keys() - known:
            raise InputError(
                f"there is no option {min(unknown)!r}, only {', '.join(Options._fields)}. A key "
                'of the scenario goes in the first, as in changes={"slots": 1000}.'
            )
        return maker(*arguments, **keywords)

    return cast(_Maker, checked)
