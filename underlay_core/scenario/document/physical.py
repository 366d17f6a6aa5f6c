"""Moves a document's keys in physical units to where the schema has them.

People write `delay_bound_ms` in a user's table. The schema keeps it in a table `physical` within
that one, beside the `delay_bound` that is worked out from it.
"""

from typing import Any

from underlay_core.errors import InputError
from underlay_core.model.units import PhysicalChannel, PhysicalRadio, PhysicalUser
from underlay_core.scenario.document.keys import (
    DEFAULT_LOSS_BOUND,
    LINKS,
    MEANS,
    PHYSICAL,
    PLACES,
    Table,
    is_tables,
    models_of,
    other_forms,
)

# The keys in physical units, by place.
KEYS = {
    "radio": PhysicalRadio.__struct_fields__,
    "channel": PhysicalChannel.__struct_fields__,
    "user": tuple(key for key in PhysicalUser.__struct_fields__ if key != "traffic"),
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
        if is_tables(document.get(kind)):
            document[kind] = [
                _one_apart(table, kind, f"{kind}.{number}", document)
                for number, table in enumerate(document[kind], start=1)
            ]
    return document


def _one_apart(table: Table, kind: str, name: str, document: Table) -> Table:
    """Set apart the physical keys of one user or channel. `name` is such as "user.2"."""
    is_physical = PHYSICAL in document
    if kind == "user":
        table = table | _default_bounds(table)
    table, found = _split(table, kind, name, is_physical)

    if kind == "user" and isinstance(traffic := table.get("traffic"), dict):
        table["traffic"], rate = _split(traffic, "user.traffic", f"{name}.traffic", is_physical)
        if rate:
            found["traffic"] = rate
    for key in LINKS:
        if is_physical and key in table:
            is_placed = key in _from_path_loss(found, document)
            models = [
                _with_a_mean(one, f"{name}.{key}", is_placed) for one in models_of(table[key])
            ]
            table[key] = models if isinstance(table[key], list) else models[0]
    if found:
        table[PHYSICAL] = found
    return table


def _default_bounds(user: Table) -> Table:
    """Return the bounds that a user has without giving them.

    A deadline also serves as the delay bound. A full buffer loses nothing, and a packet that a
    newer one replaces is meant to go, so neither has a bound on its loss.
    """
    bounds: Table = {}
    if "loss_bound" not in user:
        traffic = user.get("traffic")
        is_full = isinstance(traffic, dict) and traffic.get("model") == "full-buffer"
        is_unbounded = is_full or user.get("keep") == "newest"
        bounds["loss_bound"] = None if is_unbounded else DEFAULT_LOSS_BOUND
    if "delay_bound" in user or "delay_bound_ms" in user:
        return bounds
    for key, bound in _BOUND_OF_DEADLINE.items():
        if key in user:
            # A wrong deadline is to be reported under its own key, and not under the bound's.
            is_valid = type(user[key]) in (int, float) and 0 < user[key] < 1e9
            return bounds | {bound: user[key] if is_valid else 1}
    return bounds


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


def _from_path_loss(physical: Table, document: Table) -> tuple[str, ...]:
    """Name those links of a user whose two ends have a position."""
    if not any(key in physical for key in PLACES):
        return ()
    channels = document["channel"] if is_tables(document.get("channel")) else ()
    has_receivers = any("position" in one.get(PHYSICAL, {}) for one in channels)
    return LINKS if has_receivers else ("direct",)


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
