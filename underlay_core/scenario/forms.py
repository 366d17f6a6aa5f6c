"""Keys that say the same thing in different forms, such as `mean` and `mean_db`."""

from typing import Any

Table = dict[str, Any]

_GAIN = ("mean", "mean_db", "offset_db")
_SOURCE = ("file", "values")
_LIMIT = ("interference_limit", "interference_limit_dbm")

# By the table in which they stand. A table may hold only one key of each group.
FORMS: dict[str, tuple[tuple[str, ...], ...]] = {
    "radio": (("packets_per_nat", "bandwidth_mhz"), ("max_power", "max_power_dbm"), _LIMIT),
    "radio.path_loss": (("shadowing", "shadowing_db"),),
    "channel": (
        _LIMIT,
        ("mean_interference_limit", "mean_interference_limit_dbm"),
        ("primary_noise", "primary_noise_dbm"),
    ),
    "channel.primary": (_SOURCE,),
    "user": (("delay_bound", "delay_bound_ms"), ("deadline", "deadline_ms")),
    "user.traffic": (("rate", "period", "kbps"), _SOURCE),
    "user.direct": (_GAIN, _SOURCE),
    "user.interference": (_GAIN, _SOURCE),
    "user.cost": (("exponent", "function"),),
}


def other_forms(key: str, table: Table, place: str) -> list[str]:
    """List the keys of a table that say what `key` says. `place` names the table, as in FORMS.

    Only periodic traffic has its rate in `period`. That of a trace says when it starts again.
    """
    for group in FORMS.get(place, ()):
        forms = [form for form in group if form != "period" or table.get("model") == "periodic"]
        if key in forms:
            return [form for form in forms if form != key and form in table]
    return []


def tables_at(document: Table, place: str) -> list[tuple[str, Table]]:
    """Find the tables at a place such as "user.cost", each with its name, such as "user.2.cost".

    The document need not have been checked: whatever is not a table is passed over.
    """
    found = [("", document)]
    for step in place.split("."):
        inner: list[tuple[str, Any]] = []
        for name, table in found:
            value = table.get(step)
            if isinstance(value, list):
                inner += [(f"{name}.{step}.{at}", one) for at, one in enumerate(value, start=1)]
            else:
                inner.append((f"{name}.{step}", value))
        found = [(name, value) for name, value in inner if isinstance(value, dict)]
    return [(name.removeprefix("."), table) for name, table in found]
