"""Changes a document by dotted keys, such as `policy.V` or `user.2.delay_bound`."""

import copy
import itertools
import re
from collections import Counter
from collections.abc import Mapping
from typing import Any

from underlay_core.errors import InputError
from underlay_core.model.cost import DEFAULT_EXPONENT
from underlay_core.scenario.document.keys import (
    COUNTS,
    DEFAULT_LOSS_BOUND,
    LINKS,
    MOST,
    Table,
    has_default_loss_bound,
    require_few_enough,
    tables_at,
)
from underlay_core.scenario.document.replacing import remove_replaced


def apply_changes(
    document: Table, counts: dict[str, tuple[int, ...]], changes: Mapping[str, Any]
) -> None:
    """Change, in place, a document that has a table for each user and channel.

    `counts` says how many users, and how many channels, came from each table of the file. Counts
    are changed first, so the other keys number the users and channels as they then are.
    """
    names_a_channel = any(key.startswith(("channel.", "channel[")) for key in changes)
    if names_a_channel and "channel" not in document:
        document["channel"] = [{}]
        counts = counts | {"channel": (1,)}
    kinds = [kind for kind in COUNTS if kind in document]
    for kind in kinds:
        _change_counts(document, kind, counts[kind], changes)

    for _, cost in tables_at(document, "user.cost"):
        if "function" in cost and cost["exponent"] == DEFAULT_EXPONENT:
            del cost["exponent"]  # nobody wrote it, and it would be refused

    for user in document["user"]:
        if has_default_loss_bound(user) and user.get("loss_bound") == DEFAULT_LOSS_BOUND:
            del user["loss_bound"]  # it must not pass for a given one, if the user's kind changes

    # This is shaped like the document, but gets only the new keys.
    changed: Table = {kind: [{} for _ in document[kind]] for kind in kinds}
    for key, value in changes.items():
        if not _is_count(key):
            _set(document, key, value)
            _set(changed, key, value)
    remove_replaced(document, changed)


def _change_counts(
    document: Table, kind: str, counts: tuple[int, ...], changes: Mapping[str, Any]
) -> None:
    """Add or remove users or channels, as keys such as `user.count` and `user.4.count` ask."""
    wanted = list(counts)
    table_of = [table for table, count in enumerate(counts) for _ in range(count)]
    for key, value in changes.items():
        if _is_count(key) and _steps(key)[0] == kind:
            tables, _ = _chosen(table_of, _steps(key), key)
            for table in tables:
                wanted[table] = _count(key, value, MOST[kind])
    require_few_enough(kind, sum(wanted))

    members = iter(document[kind])
    document[COUNTS[kind]] = wanted
    document[kind] = []
    for old, new in zip(counts, wanted, strict=True):
        document[kind] += _resized(list(itertools.islice(members, old)), new)


def _resized(group: list[Table], count: int) -> list[Table]:
    """Cut or extend the users or channels of one table to a count.

    Some of them may have been changed, so the new ones copy the commonest.
    """
    if count <= len(group):
        return group[:count]
    [(usual, _)] = Counter(map(repr, reversed(group))).most_common(1)
    model = next(user for user in group if repr(user) == usual)
    return group + [copy.deepcopy(model) for _ in range(count - len(group))]


def _steps(key: str) -> list[str]:
    """Split a dotted key at its dots. `user[2]` is another way to write `user.2`."""
    return re.sub(r"\[(\d+|\*)\]", r".\1", key).split(".")


def _is_count(key: str) -> bool:
    return bool(re.fullmatch(r"(user|channel)(\.(\d+|\*))?\.count", ".".join(_steps(key))))


def _count(key: str, value: Any, most: int) -> int:
    if type(value) is not int or not 1 <= value <= most:
        raise InputError(f"'{key}' is {value!r:.60}. It must be a whole number from 1 to {most:,}.")
    return value


def _set(document: Table, key: str, value: Any) -> None:
    """Set a dotted key. After `user` or `channel`, a number picks one, and else all change."""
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
    """Return the table under a key, made if need be, or each of a link's list of models."""
    if table.get(step) is None:
        table[step] = {}
    found = [table[step]]
    if step in LINKS and isinstance(table[step], list):
        found = table[step]
    if not all(isinstance(one, dict) for one in found):
        raise InputError(f"cannot set '{key}': '{step}' is not a table")
    return found


def _chosen(members: list[Any], steps: list[str], key: str) -> tuple[list[Any], list[str]]:
    """Return the users or channels that a key picks, and the steps of the key that are left."""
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
