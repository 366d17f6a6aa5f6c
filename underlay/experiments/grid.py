"""The points of a sweep: every combination of some keys' values."""

import functools
import itertools
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any

import numpy as np

from basestation.interface import Summary, pooled
from underlay_core.errors import InputError
from underlay_core.limits import MAX_RUNS, require_at_most
from underlay_core.scenario.overrides import parse_value, split_setting
from underlay_core.scenario.schema import Scenario

_NUMBER = r"\s*([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,2})?)\s*"
_RANGE = re.compile(f"{_NUMBER}:{_NUMBER}(?::{_NUMBER})?")

Point = dict[str, Any]


@dataclass
class PointResult:
    """One point of a sweep, with the runs of its seeds once `carry_out` has made them."""

    point: Point
    scenarios: dict[str, Scenario] = field(default_factory=dict)  # by fingerprint, one a seed
    runs: list[Summary] = field(default_factory=list)
    error: str | None = None

    @functools.cached_property
    def summary(self) -> Summary | None:
        """The runs pooled over the seeds, or None if one failed: the others would flatter."""
        return None if self.error else pooled(self.runs, next(iter(self.scenarios.values())))


def runs_of(results: list[PointResult]) -> list[Summary]:
    """List the runs of all points."""
    return [run for result in results for run in result.runs]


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


def grid_of(vary: Mapping[str, Iterable[Any]]) -> list[Point]:
    """List every combination of these keys' values. The last key changes fastest."""
    if not (isinstance(vary, Mapping) and vary):
        raise InputError('vary must map keys to their values, as in {"policy.V": [10, 100]}')
    axes = {key: _listed(key, values) for key, values in vary.items()}
    if "seed" in axes:
        raise InputError(
            "'seed' is not varied as other keys are: give the number of seeds (--seeds), "
            "which count up from the scenario's"
        )
    require_at_most(MAX_RUNS, math.prod(map(len, axes.values())), "points in the grid")
    return [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]


def _listed(key: str, values: Any) -> list[Any]:
    is_many = isinstance(values, Iterable) and not isinstance(values, str | Mapping)
    listed = list(itertools.islice(values, MAX_RUNS + 1)) if is_many else []
    if not listed:
        raise InputError(f"the values of '{key}' are {values!r:.60}. Give a list of one or more.")
    return [one.tolist() if isinstance(one, np.generic | np.ndarray) else one for one in listed]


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
