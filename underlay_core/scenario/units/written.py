"""Between a document in physical units, as people write it, and one that fits the schema."""

from collections.abc import Iterable
from typing import Any

from underlay_core.errors import InputError
from underlay_core.model.units import PhysicalChannel, PhysicalRadio, PhysicalUser
from underlay_core.scenario.forms import Table, other_forms
from underlay_core.scenario.schema import PHYSICAL

KEYS = {
    "radio": PhysicalRadio.__struct_fields__,
    "channel": PhysicalChannel.__struct_fields__,
    "user": tuple(
        key for key in PhysicalUser.__struct_fields__ if key not in ("traffic", "implied")
    ),
    "user.traffic": ("kbps",),
}
_REQUIRED: Table = {"kbps": {"rate": 1e-9}, "delay_bound_ms": {"delay_bound": 1}}
_MEANS = ("mean", "mean_db")


def set_apart(document: Table) -> Table:
    """A copy in which each table's physical keys are under one key."""
    if PHYSICAL in document:
        raise InputError(f"unknown key '{PHYSICAL}'")
    document, radio = dict(document), document.get("radio")
    is_physical = isinstance(radio, dict) and "bandwidth_mhz" in radio
    if isinstance(radio, dict):
        document["radio"], found = _split(radio, "radio", "radio", is_physical)
        document |= {PHYSICAL: {"radio": found}} if found else {}
    for kind in ("channel", "user"):
        if _is_tables(document.get(kind)):
            document[kind] = [
                _one_apart(table, kind, f"{kind}.{number}", is_physical, document)
                for number, table in enumerate(document[kind], start=1)
            ]
    return document


def put_back(document: Table) -> None:
    """Undo `set_apart`, and take out what was worked out from the physical keys."""
    if found := document.pop(PHYSICAL, None):
        _merge(document["radio"], "radio", found["radio"], found["implied"])
    channels = document.get("channel", ())
    for user in document["user"]:
        for key in _from_path_loss(user.get(PHYSICAL, {}), document):
            models = [_without_mean(model) for model in _models(user[key])]
            is_one = len(models) in (1, len(channels)) and all(one == models[0] for one in models)
            user[key] = models[0] if is_one else models
    for kind in ("user", "channel"):
        for table in document.get(kind, ()):
            found = table.pop(PHYSICAL, {})
            if "traffic" in found:
                _merge(table["traffic"], "user.traffic", found.pop("traffic"))
            _merge(table, kind, found, found.pop("implied", ()))
            if table.get("primary_noise") == 0:  # a run folder leaves this default out
                del table["primary_noise"]


def _one_apart(table: Table, kind: str, name: str, is_physical: bool, document: Table) -> Table:
    bounds, implied = {"deadline": "delay_bound", "deadline_ms": "delay_bound_ms"}, []
    if kind == "user" and not {*bounds.values()} & table.keys():
        for deadline in [key for key in bounds if key in table][:1]:
            is_valid = type(table[deadline]) in (int, float) and 0 < table[deadline] < 1e9
            table = table | {bounds[deadline]: table[deadline] if is_valid else 1}
            implied.append(bounds[deadline])
    table, found = _split(table, kind, name, is_physical)
    found |= {"implied": implied} if implied else {}
    if kind == "user" and isinstance(traffic := table.get("traffic"), dict):
        table["traffic"], rate = _split(traffic, "user.traffic", f"{name}.traffic", is_physical)
        found |= {"traffic": rate} if rate else {}
    for key in [key for key in ("direct", "interference") if is_physical and key in table]:
        is_placed = key in _from_path_loss(found, document)
        models = [_with_a_mean(one, f"{name}.{key}", is_placed) for one in _models(table[key])]
        table[key] = models if isinstance(table[key], list) else models[0]
    return table | {PHYSICAL: found} if found else table


def _split(table: Table, kind: str, name: str, is_physical: bool) -> tuple[Table, Table]:
    if PHYSICAL in table:
        raise InputError(f"unknown key '{name}.{PHYSICAL}'")
    found = {key: table[key] for key in KEYS[kind] if key in table}
    rest = {key: value for key, value in table.items() if key not in found}
    for key in found:
        if not is_physical:
            raise InputError(f"'{name}.{key}' is in physical units: give 'radio.bandwidth_mhz' too")
        for other in other_forms(key, table, kind):
            raise InputError(f"'{name}.{key}' and '{name}.{other}' say the same. Give only one.")
        rest |= _REQUIRED.get(key, {})
    return rest, found


def _merge(table: Table, kind: str, found: Table, implied: Iterable[str] = ()) -> None:
    for other in [other for key in found for other in other_forms(key, table, kind)]:
        del table[other]
    table |= found
    for key in implied:
        del table[key]


def _from_path_loss(physical: Table, document: Table) -> tuple[str, ...]:
    """A user's links whose two ends have a position."""
    if "position" not in physical:
        return ()
    channels = document["channel"] if _is_tables(document.get("channel")) else ()
    is_placed = any("position" in one.get(PHYSICAL, {}) for one in channels)
    return ("direct", "interference") if is_placed else ("direct",)


def _with_a_mean(model: Any, name: str, is_placed: bool) -> Any:
    if not isinstance(model, dict) or model.get("model") == "trace":
        return model
    means = [key for key in _MEANS if key in model]
    if is_placed and means:
        raise InputError(
            f"'{name}.{means[0]}' and the positions both give the mean. Give only one."
        )
    if not (is_placed or means):
        ends = "the user" if name.endswith("direct") else "the user and each [[channel]]"
        raise InputError(f"'{name}' needs a 'mean' or 'mean_db', or a 'position' for {ends}")
    return model | {"mean": 1} if is_placed else model


def _without_mean(model: Table) -> Table:
    return {k: v for k, v in model.items() if k not in _MEANS or model["model"] == "trace"}


def _models(link: Any) -> list[Any]:
    return link if isinstance(link, list) else [link]


def _is_tables(value: Any) -> bool:
    return isinstance(value, list) and all(isinstance(one, dict) for one in value)
