"""Changes to a scenario by dotted key: `policy.V`, `user.2.delay_bound`, `user.traffic.rate`."""

import copy
import itertools
import re
import tomllib
from collections import Counter
from collections.abc import Mapping
from typing import Any

from underlay_core.errors import InputError
from underlay_core.limits import MAX_CHANNELS, MAX_USERS
from underlay_core.model.cost import DEFAULT_EXPONENT
from underlay_core.program.options import Changes, Inputs
from underlay_core.scenario.forms import Table, tables_at
from underlay_core.scenario.replacing import remove_replaced
from underlay_core.scenario.schema import COUNTS

_MOST = {"user": MAX_USERS, "channel": MAX_CHANNELS}


def parse_value(text: str) -> Any:
    """A TOML value, or else the bare word itself."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text.strip()


def split_setting(text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"{text!r} must have the form KEY=VALUE, such as policy.V=100")
    return key.strip(), value


def apply(document: Table, counts: dict[str, tuple[int, ...]], changes: Mapping[str, Any]) -> None:
    """Change a document that has a table for each user and channel.

    `counts` says how many of them in a row came from each table of the file. They are changed
    first, since the other keys number the users and channels as they then are.
    """
    if "channel" not in document and any(
        key.startswith(("channel.", "channel[")) for key in changes
    ):
        document["channel"], counts = [{}], counts | {"channel": (1,)}
    for kind in COUNTS.keys() & document.keys():
        wanted = list(counts[kind])
        table_of = [table for table, count in enumerate(wanted) for _ in range(count)]
        for key, value in changes.items():
            if _is_count(key) and _steps(key)[0] == kind:
                for table in _chosen(table_of, _steps(key), key)[0]:
                    wanted[table] = _count(key, value, _MOST[kind])
        require_few_enough(kind, sum(wanted))

        members = iter(document[kind])
        groups = [list(itertools.islice(members, count)) for count in counts[kind]]
        document[COUNTS[kind]] = wanted
        document[kind] = [
            one
            for group, count in zip(groups, wanted, strict=True)
            for one in _resized(group, count)
        ]
    for _, cost in tables_at(document, "user.cost"):
        if "function" in cost and cost["exponent"] == DEFAULT_EXPONENT:
            del cost["exponent"]  # nobody wrote it, and it would be refused

    changed: Table = {kind: [{} for _ in document[kind]] for kind in COUNTS if kind in document}
    for key, value in changes.items():
        if not _is_count(key):
            _set(document, key, value)
            _set(changed, key, value)
    remove_replaced(document, changed)


def _resized(group: list[Table], count: int) -> list[Table]:
    """New ones are like most of the table's, of which some may have been changed."""
    if count <= len(group):
        return group[:count]
    [(usual, _)] = Counter(map(repr, reversed(group))).most_common(1)
    model = next(user for user in group if repr(user) == usual)
    return group + [copy.deepcopy(model) for _ in range(count - len(group))]


def require_few_enough(kind: str, count: int) -> None:
    if count > _MOST[kind]:
        raise InputError(f"{count:,} {kind}s are more than the limit of {_MOST[kind]:,}")


def in_order(*changes: tuple[str, Any]) -> dict[str, Any]:
    """A key that is given again counts where it was given last."""
    return dict(reversed(dict(reversed(changes)).items())) | dict(changes)


def _steps(key: str) -> list[str]:
    return re.sub(r"\[(\d+|\*)\]", r".\1", key).split(".")


def _is_count(key: str) -> bool:
    return bool(re.fullmatch(r"(user|channel)(\.(\d+|\*))?\.count", ".".join(_steps(key))))


def _count(key: str, value: Any, most: int) -> int:
    if type(value) is not int or not 1 <= value <= most:
        raise InputError(f"'{key}' is {value!r:.60}. It must be a whole number from 1 to {most:,}.")
    return value


def _set(document: Table, key: str, value: Any) -> None:
    """Under `user` or `channel`, a number picks that one; without it, all change."""
    steps = _steps(key)
    if steps == ["policy"] and isinstance(value, str):
        steps.append("name")
    if key in ("slots", "warmup") and isinstance(value, float) and value.is_integer():
        value = int(value)  # as in 1e6
    tables = [document]
    if steps == ["channel"]:  # all its tables at once
        document.pop(COUNTS["channel"], None)
    elif steps[0] in COUNTS:
        tables, steps = _chosen(document[steps[0]], steps, key)
    for step in steps[:-1]:
        tables = [inner for table in tables for inner in _inside(table, step, key)]
    for table in tables:
        table[steps[-1]] = copy.deepcopy(value)


def _inside(table: Table, step: str, key: str) -> list[Table]:
    """Give the table under a key, made if need be, or each of a link's list of models."""
    if table.get(step) is None:
        table[step] = {}
    found = [table[step]]
    if step in ("direct", "interference") and isinstance(table[step], list):
        found = table[step]
    if not all(isinstance(one, dict) for one in found):
        raise InputError(f"cannot set '{key}': '{step}' is not a table")
    return found


def _chosen(members: list[Any], steps: list[str], key: str) -> tuple[list[Any], list[str]]:
    kind, *steps = steps
    if not (isinstance(members, list) and all(isinstance(one, dict | int) for one in members)):
        raise InputError(f"cannot set '{key}': '{kind}' is not a list of tables")
    if steps and steps[0] == "*":
        steps = steps[1:]
    elif steps and steps[0].isdecimal():
        if not 1 <= int(steps[0]) <= len(members):
            raise InputError(
                f"cannot set '{key}': the {kind}s are numbered from 1 to {len(members)}"
            )
        members, steps = [members[int(steps[0]) - 1]], steps[1:]
    if not steps:
        raise InputError(f"cannot set '{key}': name a key of the {kind}, as in {kind}.1.KEY")
    return members, steps


def from_options(given: Inputs) -> dict[str, Any]:
    """The changes that the command line asks for."""
    pairs = [(key, parse_value(value)) for key, value in map(split_setting, given.settings or ())]
    named = {
        "slots": parse_value(given.slots) if given.slots else None,
        "seed": given.seed,
        "policy.name": given.policy if isinstance(given, Changes) else None,
    }
    return in_order(*pairs, *(pair for pair in named.items() if pair[1] not in (None, "")))
