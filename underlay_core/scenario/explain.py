"""Turns a failed validation into a sentence: which key, what it holds, and what is allowed."""

import re
from typing import Any

import msgspec
from msgspec import inspect

from underlay_core.program.wording import suggestion
from underlay_core.scenario.schema import LOADED, PHYSICAL, Scenario
from underlay_core.scenario.units.written import KEYS

_STEP = re.compile(r"\.(\w+)|\[(\d+)\]")


def explain(error: msgspec.ValidationError, document: dict[str, Any]) -> str:
    message, _, path = str(error).partition(" - at `")
    value: Any = document
    kind: inspect.Type = inspect.type_info(Scenario)
    steps: list[str] = []
    for key, index in _STEP.findall(path):
        lists = [option for option in _options(kind) if isinstance(option, inspect.VarTupleType)]
        pairs = [option for option in _options(kind) if isinstance(option, inspect.TupleType)]
        if index and pairs:
            kind, value = pairs[0].item_types[int(index)], value[int(index)]
            steps.append(str(int(index) + 1))
        elif index and lists:
            kind, value = lists[0].item_type, value[int(index)]
            steps.append(str(int(index) + 1))
        elif key == "model" and not _table(kind, value):
            return _bad_model(steps, kind, value)
        elif table := _table(kind, value):
            kind, value = _fields(table)[key], value[key]
            steps += [key] * (key != PHYSICAL)

    name, table = ".".join(steps), _table(kind, value)
    if "missing required field `model`" in message:
        return _bad_model(steps, kind, value)
    if table and (unknown := [key for key in value if key not in (*_keys(table), PHYSICAL)]):
        physical = KEYS.get(".".join(step for step in steps if not step.isdecimal()), ())
        also = f" In physical units also: {', '.join(physical)}."
        return (
            f"unknown key '{'.'.join([*steps, str(unknown[0])])}'."
            f"{suggestion(str(unknown[0]), [*_keys(table), *physical])}"
            f" Allowed here: {', '.join(_keys(table))}."
            f"{also if physical and PHYSICAL in document else ''}"
        )
    if table and (missing := re.search(r"missing required field `(\w+)`", message)):
        allowed = _allowed(_fields(table)[missing[1]])
        return f"'{'.'.join([*steps, missing[1]])}' is missing. It must be {allowed}."
    if table:
        return f"'{name}': {message}"
    choices = map(str, kind.values) if isinstance(kind, inspect.LiteralType) else ()
    hint = suggestion(str(value), choices)
    return f"'{name}' is {_shown(value)}. It must be {_allowed(kind)}.{hint}"


def _options(kind: inspect.Type) -> list[inspect.Type]:
    options = kind.types if isinstance(kind, inspect.UnionType) else (kind,)
    return [option for option in options if not isinstance(option, inspect.NoneType)]


def _tables(kind: inspect.Type) -> list[inspect.StructType]:
    return [option for option in _options(kind) if isinstance(option, inspect.StructType)]


def _table(kind: inspect.Type, value: Any) -> inspect.StructType | None:
    """The one of the tables allowed here that the value is meant to be."""
    for table in _tables(kind) if isinstance(value, dict) else ():
        if table.tag is None or table.tag == value.get("model"):
            return table
    return None


def _fields(table: inspect.StructType) -> dict[str, inspect.Type]:
    return {field.encode_name: field.type for field in table.fields}


def _keys(table: inspect.StructType) -> list[str]:
    return ["model"] * bool(table.tag) + [
        key for key in _fields(table) if key not in (LOADED, PHYSICAL)
    ]


def _bad_model(steps: list[str], kind: inspect.Type, value: dict[str, Any]) -> str:
    models = [str(table.tag) for table in _tables(kind)]
    found = _shown(value["model"]) if "model" in value else "missing"
    return (
        f"'{'.'.join([*steps, 'model'])}' is {found}. It must be one of {', '.join(models)}."
        f"{suggestion(str(value.get('model', '')), models)}"
    )


def _shown(value: Any) -> str:
    if isinstance(value, dict | list | tuple):
        return "empty" if not value else "a table" if isinstance(value, dict) else "a list"
    return str(value).lower() if isinstance(value, bool) else f"{value!r:.60}"


def _allowed(kind: inspect.Type) -> str:
    if tables := _tables(kind):
        if tables[0].tag:
            return f"a table with a model ({', '.join(str(table.tag) for table in tables)})"
        return f"a table with keys among {', '.join(_keys(tables[0]))}"
    return " or ".join(_described(option) for option in _options(kind))


def _described(kind: inspect.Type) -> str:
    match kind:
        case inspect.IntType():
            return f"a whole number from {kind.ge:,} to {kind.le:,}"
        case inspect.FloatType(ge=None, gt=None):
            return "a number"
        case inspect.FloatType():
            low = f"above {kind.gt:g}" if kind.ge is None else f"at least {kind.ge:g}"
            high = f"below {kind.lt:g}" if kind.le is None else f"at most {kind.le:g}"
            return f"a number, {low} and {high}"
        case inspect.LiteralType():
            return " or ".join(repr(value) for value in kind.values)
        case inspect.StrType():
            return f"text of at most {kind.max_length} letters" if kind.max_length else "text"
        case inspect.BoolType():
            return "true or false"
        case inspect.VarTupleType(min_length=None):
            return f"a list, each entry {_allowed(kind.item_type)}"
        case inspect.VarTupleType():
            name = _tables(kind.item_type)[0].cls.__name__.lower()
            return f"from {kind.min_length} to {kind.max_length:,} [[{name}]] tables"
        case inspect.TupleType():
            entries = list(dict.fromkeys(map(_allowed, kind.item_types)))
            each = f"each {entries[0]}" if len(entries) == 1 else "; then ".join(entries)
            return f"a list of {len(kind.item_types)}, {each}"
    return "a table of plain values"
