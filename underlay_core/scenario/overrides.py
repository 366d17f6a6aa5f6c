"""Reads changes to a scenario from the command line, such as `--set policy.V=100` or `--seed 2`."""

import tomllib
from typing import Any

from underlay_core.errors import InputError
from underlay_core.program.options import Changes, Inputs
from underlay_core.scenario.document.reading import require_short_keys


def from_options(given: Inputs) -> dict[str, Any]:
    """Return the changes that the options ask for. `--slots` and the like win over `--set`."""
    changes = [(key, parse_value(text)) for key, text in map(split_setting, given.settings or ())]
    if given.slots and (slots := parse_value(given.slots)) != "":
        changes.append(("slots", slots))
    if given.seed is not None:
        changes.append(("seed", given.seed))
    if isinstance(given, Changes) and given.policy:
        changes.append(("policy.name", given.policy))
    return in_order(*changes)


def split_setting(text: str) -> tuple[str, str]:
    """Split `KEY=VALUE` into the key and the text of the value."""
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"{text!r} must have the form KEY=VALUE, such as policy.V=100")
    return key.strip(), value


def parse_value(text: str) -> Any:
    """Read text as a TOML value. Text that is none, such as a bare word, stands for itself."""
    require_short_keys(text, f"{text[:40]}...")
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text.strip()


def in_order(*changes: tuple[str, Any]) -> dict[str, Any]:
    """Collect changes in the order in which they apply. A repeated key takes its last place."""
    ordered: dict[str, Any] = {}
    for key, value in changes:
        ordered.pop(key, None)
        ordered[key] = value
    return ordered
