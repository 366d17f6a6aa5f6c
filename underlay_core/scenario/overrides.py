"""Changes to a scenario by dotted key: `policy.V`, `user.2.delay_bound`, `user.traffic.rate`."""

import copy
import itertools
import re
import tomllib
from collections import Counter
from collections.abc import Mapping
from typing import Any

from underlay_core.errors import InputError
from underlay_core.limits import MAX_USERS
from underlay_core.program.options import Changes, Inputs

Table = dict[str, Any]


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


def apply(document: Table, counts: tuple[int, ...], changes: Mapping[str, Any]) -> None:
    """Change a document that has a table for each user.

    `counts` says how many users in a row came from each table of the file. They are changed
    first, since the other keys number the users as they then are.
    """
    wanted = list(counts)
    table_of = [table for table, count in enumerate(counts) for _ in range(count)]
    for key, value in changes.items():
        if _is_count(key):
            for table in _chosen_users(table_of, _steps(key)[1:], key)[0]:
                wanted[table] = _count(key, value)
    require_few_enough(sum(wanted))

    users = iter(document["user"])
    groups = [list(itertools.islice(users, count)) for count in counts]
    document["counts"] = wanted
    document["user"] = [
        user for group, count in zip(groups, wanted, strict=True) for user in _resized(group, count)
    ]
    for key, value in changes.items():
        if not _is_count(key):
            _set(document, key, value)


def _resized(group: list[Table], count: int) -> list[Table]:
    """New users are like most of the table's, of which some may have been changed."""
    if count <= len(group):
        return group[:count]
    [(usual, _)] = Counter(map(repr, reversed(group))).most_common(1)
    model = next(user for user in group if repr(user) == usual)
    return group + [copy.deepcopy(model) for _ in range(count - len(group))]


def require_few_enough(users: int) -> None:
    if users > MAX_USERS:
        raise InputError(f"{users:,} users are more than the limit of {MAX_USERS:,}")


def in_order(*changes: tuple[str, Any]) -> dict[str, Any]:
    """A key that is given again counts where it was given last."""
    return dict(reversed(dict(reversed(changes)).items())) | dict(changes)


def _steps(key: str) -> list[str]:
    return re.sub(r"\[(\d+|\*)\]", r".\1", key).split(".")


def _is_count(key: str) -> bool:
    return bool(re.fullmatch(r"user(\.(\d+|\*))?\.count", ".".join(_steps(key))))


def _count(key: str, value: Any) -> int:
    if type(value) is not int or not 1 <= value <= MAX_USERS:
        raise InputError(
            f"'{key}' is {value!r:.60}. It must be a whole number from 1 to {MAX_USERS:,}."
        )
    return value


def _set(document: Table, key: str, value: Any) -> None:
    """Under `user`, a number picks that user; without one, all users change."""
    steps = _steps(key)
    if steps == ["policy"] and isinstance(value, str):
        steps.append("name")
    if key in ("slots", "warmup") and isinstance(value, float) and value.is_integer():
        value = int(value)  # as in 1e6
    tables = [document]
    if steps[0] == "user":
        tables, steps = _chosen_users(document["user"], steps[1:], key)
    for table in tables:
        for step in steps[:-1]:
            if table.get(step) is None:
                table[step] = {}
            table = table[step]
            if not isinstance(table, dict):
                raise InputError(f"cannot set '{key}': '{step}' is not a table")
        table[steps[-1]] = copy.deepcopy(value)


def _chosen_users(users: list[Any], steps: list[str], key: str) -> tuple[list[Any], list[str]]:
    if steps and steps[0] == "*":
        steps = steps[1:]
    elif steps and steps[0].isdecimal():
        if not 1 <= int(steps[0]) <= len(users):
            raise InputError(f"cannot set '{key}': the users are numbered from 1 to {len(users)}")
        users, steps = [users[int(steps[0]) - 1]], steps[1:]
    if not steps:
        raise InputError(f"cannot set '{key}': name a key of the user, as in user.1.delay_bound")
    return users, steps


def from_options(given: Inputs) -> dict[str, Any]:
    """The changes that the command line asks for."""
    pairs = [(key, parse_value(value)) for key, value in map(split_setting, given.settings or ())]
    named = {
        "slots": parse_value(given.slots) if given.slots else None,
        "seed": given.seed,
        "policy.name": given.policy if isinstance(given, Changes) else None,
    }
    return in_order(*pairs, *(pair for pair in named.items() if pair[1] not in (None, "")))
