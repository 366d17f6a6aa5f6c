"""The points of a sweep, from `--vary KEY=VALUES`."""

import itertools
import math
import re
from decimal import Decimal
from typing import Any

from underlay_core.errors import InputError
from underlay_core.limits import MAX_RUNS, require_at_most
from underlay_core.scenario.overrides import parse_value, split_setting

_NUMBER = r"\s*([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,2})?)\s*"
_RANGE = re.compile(f"{_NUMBER}:{_NUMBER}(?::{_NUMBER})?")

Point = dict[str, Any]


def parse_grid(varied: list[str]) -> list[Point]:
    """Read the `--vary` options, and list every combination of their values."""
    axes: dict[str, list[Any]] = {}
    for key, text in map(split_setting, varied):
        if key in axes:
            raise InputError(
                f"--vary names '{key}' twice. Give all its values at once, as in 1,2,5."
            )
        axes[key] = _values(key, text)
    return grid_of(axes)


def grid_of(axes: dict[str, list[Any]]) -> list[Point]:
    """List every combination of these keys' values. The last key changes fastest."""
    if "seed" in axes:
        raise InputError(
            "'seed' is not varied as other keys are: give the number of seeds (--seeds), "
            "which count up from the scenario's"
        )
    require_at_most(MAX_RUNS, math.prod(map(len, axes.values())), "points in the grid")
    return [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]


def _values(key: str, text: str) -> list[Any]:
    if bounds := _RANGE.fullmatch(text):
        return _range(key, *(Decimal(part or 1) for part in bounds.groups()))
    values = parse_value(f"[{text}]")
    if not isinstance(values, list):
        values = [parse_value(part) for part in text.split(",") if part.strip()]
    if not values:
        raise InputError(f"--vary {key} has no values. Write 1,2,5 or FIRST:LAST:STEP.")
    return list({repr(value): value for value in values}.values())


def _range(key: str, first: Decimal, last: Decimal, step: Decimal) -> list[Any]:
    """List a range in decimal arithmetic, so that 0.1:1:0.1 has 0.3 in it and ends on 1."""
    if step <= 0 or last < first or (last - first) / step >= MAX_RUNS:
        raise InputError(
            f"--vary {key}: a range is FIRST:LAST:STEP, rising, with at most {MAX_RUNS:,} values"
        )
    kind = int if first == int(first) and step == int(step) else float
    return [kind(first + step * index) for index in range(int((last - first) / step) + 1)]
