"""Changes to a scenario by dotted key: `policy.V`, `user.2.delay_bound`, `user.traffic.rate`."""

import copy
import re
import tomllib
from typing import Any

from underlay_core.errors import InputError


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


def apply(document: dict[str, Any], key: str, value: Any) -> None:
    """Set one key. Under `user`, a number picks that user; without one, all users change."""
    steps = re.sub(r"\[(\d+|\*)\]", r".\1", key).split(".")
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


def _chosen_users(
    users: list[dict[str, Any]], steps: list[str], key: str
) -> tuple[list[dict[str, Any]], list[str]]:
    if steps and steps[0] == "*":
        steps = steps[1:]
    elif steps and steps[0].isdecimal():
        if not 1 <= int(steps[0]) <= len(users):
            raise InputError(f"cannot set '{key}': the users are numbered from 1 to {len(users)}")
        users, steps = [users[int(steps[0]) - 1]], steps[1:]
    if not steps:
        raise InputError(f"cannot set '{key}': name a key of the user, as in user.1.delay_bound")
    return users, steps


def from_options(
    settings: list[str] | None, slots: str | None, seed: int | None, policy: str | None
) -> dict[str, Any]:
    """The changes that the command line asks for."""
    pairs = map(split_setting, settings or ())
    changes = {key: parse_value(value) for key, value in pairs}
    named = {"slots": parse_value(slots) if slots else None, "seed": seed, "policy.name": policy}
    return changes | {key: value for key, value in named.items() if value not in (None, "")}
