"""Moves a document's keys in physical units to where the schema has them, and back again.

People write `delay_bound_ms` in a user's table. The schema keeps it in a table `physical` within
that one, beside the `delay_bound` that is worked out from it.
"""

from collections.abc import Iterable
from typing import Any

from underlay_core.errors import InputError
from underlay_core.model.fading import NO_PATH
from underlay_core.model.units import PhysicalChannel, PhysicalRadio, PhysicalUser
from underlay_core.scenario.document.keys import (
    COUNTS,
    DEFAULT_LOSS_BOUND,
    LINKS,
    MEANS,
    PHYSICAL,
    PLACES,
    Table,
    has_default_loss_bound,
    other_forms,
)
from underlay_core.scenario.document.plain import as_tables

# The keys in physical units, by place.
KEYS = {
    "radio": PhysicalRadio.__struct_fields__,
    "channel": PhysicalChannel.__struct_fields__,
    "user": tuple(
        key for key in PhysicalUser.__struct_fields__ if key not in ("traffic", "implied")
    ),
    "user.traffic": ("kbps",),
}
# The schema requires a rate, so it gets a stand-in until its value is worked out.
_STAND_INS: Table = {"kbps": {"rate": 1e-9}}
_BOUND_OF_DEADLINE = {"deadline": "delay_bound", "deadline_ms": "delay_bound_ms"}


def set_apart(document: Table) -> Table:
    """Return a copy of a document in which each table has its physical keys under PHYSICAL."""
    if PHYSICAL in document:
        raise InputError(f"unknown key '{PHYSICAL}'")
    document = dict(document)
    radio = document.get("radio")
    is_physical = isinstance(radio, dict) and "bandwidth_mhz" in radio
    if isinstance(radio, dict):
        document["radio"], found = _split(radio, "radio", "radio", is_physical)
        if found:
            document[PHYSICAL] = {"radio": found}
    for kind in ("channel", "user"):  # a user's links depend on the channels' positions
        if _is_tables(document.get(kind)):
            document[kind] = [
                _one_apart(table, kind, f"{kind}.{number}", document)
                for number, table in enumerate(document[kind], start=1)
            ]
    return document


def put_back(document: Table) -> None:
    """Undo `set_apart` in place, and take out what was worked out from the physical keys."""
    if found := document.pop(PHYSICAL, None):
        _merge(document["radio"], "radio", found["radio"], found["implied"])
    for user in document["user"]:
        for key in _from_path_loss(user.get(PHYSICAL, {}), document):
            user[key] = _without_means(user[key], len(document.get("channel", ())))
    for kind in COUNTS:
        for table in document.get(kind, ()):
            found = table.pop(PHYSICAL, {})
            if "traffic" in found:
                _merge(table["traffic"], "user.traffic", found.pop("traffic"))
            implied = found.pop("implied", ())
            _merge(table, kind, found, implied)
            if table.get("primary_noise") == 0:  # a run folder leaves this default out
                del table["primary_noise"]


def _one_apart(table: Table, kind: str, name: str, document: Table) -> Table:
    """Set apart the physical keys of one user or channel. `name` is such as "user.2"."""
    is_physical = PHYSICAL in document
    implied = _implied_bound(table) | _implied_link(table) if kind == "user" else {}
    table, found = _split(table | implied, kind, name, is_physical)
    if kind == "user" and table.get("loss_bound") is None:
        table["loss_bound"] = DEFAULT_LOSS_BOUND if has_default_loss_bound(table) else None
    if implied:
        found["implied"] = list(implied)

    if kind == "user" and isinstance(traffic := table.get("traffic"), dict):
        table["traffic"], rate = _split(traffic, "user.traffic", f"{name}.traffic", is_physical)
        if rate:
            found["traffic"] = rate
    for key in LINKS:
        if is_physical and key in table:
            is_placed = key in _from_path_loss(found, document)
            models = [_with_a_mean(one, f"{name}.{key}", is_placed) for one in _models(table[key])]
            table[key] = models if isinstance(table[key], list) else models[0]
    if found:
        table[PHYSICAL] = found
    return table


def _implied_bound(user: Table) -> Table:
    """Return the delay bound of a user who gives only a deadline, which then serves as both."""
    if "delay_bound" in user or "delay_bound_ms" in user:
        return {}
    for key, bound in _BOUND_OF_DEADLINE.items():
        if key in user:
            # A wrong deadline is to be reported under its own key, and not under the bound's.
            is_valid = type(user[key]) in (int, float) and 0 < user[key] < 1e9
            return {bound: user[key] if is_valid else 1}
    return {}


def _implied_link(user: Table) -> Table:
    """Return the link of a user who gives no `interference`, and so has no path."""
    if "interference" in user:
        return {}
    return {"interference": as_tables(NO_PATH)}


def _split(table: Table, place: str, name: str, is_physical: bool) -> tuple[Table, Table]:
    """Split a table into its other keys and its physical keys."""
    if PHYSICAL in table:
        raise InputError(f"unknown key '{name}.{PHYSICAL}'")
    found = {key: table[key] for key in KEYS[place] if key in table}
    rest = {key: value for key, value in table.items() if key not in found}
    for key in found:
        if not is_physical:
            raise InputError(f"'{name}.{key}' is in physical units: give 'radio.bandwidth_mhz' too")
        if others := other_forms(key, table, place):
            raise InputError(
                f"'{name}.{key}' and '{name}.{others[0]}' set the same quantity. Give only one."
            )
        rest |= _STAND_INS.get(key, {})
    return rest, found


def _merge(table: Table, place: str, found: Table, implied: Iterable[str] = ()) -> None:
    """Put physical keys back in place of their other forms, and drop the keys that nobody wrote."""
    for key in found:
        for other in other_forms(key, table, place):
            del table[other]
    table |= found
    for key in implied:
        del table[key]


def _from_path_loss(physical: Table, document: Table) -> tuple[str, ...]:
    """Name those links of a user whose two ends have a position."""
    if not any(key in physical for key in PLACES):
        return ()
    channels = document["channel"] if _is_tables(document.get("channel")) else ()
    has_receivers = any("position" in one.get(PHYSICAL, {}) for one in channels)
    has_path = "interference" not in physical.get("implied", ())
    return LINKS if has_receivers and has_path else ("direct",)


def _with_a_mean(model: Any, name: str, is_placed: bool) -> Any:
    """Check that a link has either a mean or positions. With positions, add a stand-in mean."""
    if not isinstance(model, dict) or model.get("model") == "trace":
        return model
    means = [key for key in (*MEANS, "offset_db") if key in model]
    if is_placed and means:
        raise InputError(
            f"'{name}.{means[0]}' and the positions both give the mean. Give only one."
        )
    if not (is_placed or means or model.get("model") == "markov"):
        ends = "the user" if name.endswith("direct") else "the user and each [[channel]]"
        raise InputError(f"'{name}' needs a 'mean' or 'mean_db', or a 'position' for {ends}")
    return model | {"mean": 1} if is_placed else model


def _without_means(link: Table | list[Table], channels: int) -> Table | list[Table]:
    """Take out the means that positions gave a link. Models that are then alike become one."""
    models = [
        {
            key: value
            for key, value in model.items()
            if key not in MEANS or model["model"] == "trace"
        }
        for model in _models(link)
    ]
    are_alike = all(model == models[0] for model in models)
    return models[0] if are_alike and len(models) in (1, channels) else models


def _models(link: Any) -> list[Any]:
    return link if isinstance(link, list) else [link]


def _is_tables(value: Any) -> bool:
    return isinstance(value, list) and all(isinstance(one, dict) for one in value)
