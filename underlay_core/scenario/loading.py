"""From a file, a bundled name or a dictionary to a checked scenario with its files read in."""

import contextlib
import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
from msgspec.structs import replace

from underlay_core.errors import InputError
from underlay_core.model.trace import NO_FILE, Vector, given
from underlay_core.program.wording import suggestion
from underlay_core.scenario import overrides
from underlay_core.scenario.attachments import attach_files
from underlay_core.scenario.consistency import check_consistency, require_few_links
from underlay_core.scenario.document import read_document
from underlay_core.scenario.explain import explain
from underlay_core.scenario.migration import SCENARIO_FILE, as_it_was_meant
from underlay_core.scenario.schema import COUNTS, LOADED, Scenario
from underlay_core.scenario.units import written
from underlay_core.scenario.units.converting import with_path_gains, worked_out
from underlay_core.scenario.unused import refuse_unused, with_origin

Changes = Mapping[str, Any]

# A dotted key that says where a trace's numbers come from.
_TRACE_ARRAY = re.compile(
    r"(user|channel)\b.*\.(traffic|direct|interference|primary)\b[^a-z]*\.(values|sizes)"
)


def bundled_scenarios() -> dict[str, Path]:
    here = Path(__file__).parent
    in_wheel, in_checkout = here / "bundled", here.parents[1] / "scenarios"
    folder = in_wheel if in_wheel.is_dir() else in_checkout
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def load_scenario(source: str | Path, changes: Changes | None = None) -> Scenario:
    """Read a scenario file, or a bundled scenario by name, and apply changes by dotted key."""
    path = _locate(source)
    scenario = as_it_was_meant(validate(_plain(read_document(path)), str(path)), path)
    return _resolve(scenario, path.parent, str(path), changes or {})


def as_scenario(source: Scenario | str | Path, changes: Changes | None = None) -> Scenario:
    """Changes to None are left out."""
    wanted = {key: value for key, value in (changes or {}).items() if value is not None}
    if not isinstance(source, Scenario | str | os.PathLike):
        raise InputError(
            f"the scenario is {source!r:.60}. Give a name, a file, or use build_scenario."
        )
    if not isinstance(source, Scenario):
        return load_scenario(source, wanted)
    return change_scenario(source, wanted) if wanted else source


def name_of(source: Scenario | str | Path) -> str:
    return "scenario" if isinstance(source, Scenario) else str(source)


def build_scenario(document: Mapping[str, Any], changes: Changes | None = None) -> Scenario:
    """Make a scenario from a dictionary shaped like a scenario file."""
    return _resolve(validate(_plain(document), "scenario"), Path(), "scenario", changes or {})


def change_scenario(scenario: Scenario, changes: Changes) -> Scenario:
    """A copy with other values under some dotted keys, such as `{"user.traffic.rate": 0.5}`."""
    return _resolve(scenario, Path(), "scenario", changes)


def with_seed(scenario: Scenario, seed: int) -> Scenario:
    """Shadowing follows from the seed too."""
    if scenario.physical:
        return change_scenario(scenario, {"seed": seed})
    return replace(scenario, seed=seed)


def as_document(scenario: Scenario) -> dict[str, Any]:
    """As plain tables, the way a file would hold it."""
    document: dict[str, Any] = _tables(with_path_gains(scenario) if scenario.physical else scenario)
    written.put_back(document)
    return document


def _tables(value: Any) -> Any:
    if isinstance(value, tuple):
        return [_tables(item) for item in value]
    if isinstance(value, Vector) or not isinstance(value, msgspec.Struct):
        return _plain(value)
    tag = value.__struct_config__.tag
    table: dict[str, Any] = {"model": tag} if tag else {}
    for name, key in zip(value.__struct_fields__, value.__struct_encode_fields__, strict=True):
        if key != LOADED and given(getattr(value, name)) is not None:
            table[key] = _tables(getattr(value, name))
    if table.get("file") == NO_FILE:
        del table["file"]
    return table


def validate(document: dict[str, Any], origin: str) -> Scenario:
    """Check keys, types and ranges, and turn `count` into that many users or channels."""
    with _errors_of(origin):
        refuse_unused(document)
        apart = written.set_apart(document)
        try:
            scenario = msgspec.convert(apart, Scenario)
        except msgspec.ValidationError as error:
            raise InputError(explain(error, apart)) from None
        users, counts = _one_each("user", scenario.users, scenario.counts)
        channels, channel_counts = _one_each(
            "channel", scenario.channel or (), scenario.channel_counts
        )
        scenario = replace(
            scenario,
            users=users,
            counts=counts,
            channel=channels or None,
            channel_counts=channel_counts or None,
        )
        require_few_links(scenario)
        return worked_out(scenario, document.get("radio", {}))


def _one_each(
    kind: str, tables: tuple[Any, ...], remembered: tuple[int, ...] | None
) -> tuple[tuple[Any, ...], tuple[int, ...]]:
    counts = tuple(table.count for table in tables)
    overrides.require_few_enough(kind, sum(counts))
    if remembered is not None and sum(remembered) != sum(counts):
        raise InputError(f"'{COUNTS[kind]}' does not add up to the {kind}s. Delete that key.")
    each = tuple(replace(table, count=1) for table in tables for _ in range(table.count))
    return each, remembered or counts


@contextlib.contextmanager
def _errors_of(origin: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{origin}: {error}") from None


def _locate(source: str | Path) -> Path:
    path, bundled = Path(source).expanduser(), bundled_scenarios()
    if path.is_file():
        return path
    if str(source).removesuffix(".toml") in bundled:
        return bundled[str(source).removesuffix(".toml")]
    if (path / SCENARIO_FILE).is_file():
        return path / SCENARIO_FILE
    if path.exists():
        return path
    raise InputError(
        f"{source}: there is no such file or bundled scenario.{suggestion(str(source), bundled)} "
        f"Bundled: {', '.join(bundled)}."
    )


def _resolve(scenario: Scenario, folder: Path, origin: str, changes: Changes) -> Scenario:
    if changes:
        document, origin = as_document(scenario), f"{origin} with {', '.join(changes)} set"
        values = {key: _as_if_in_the_file(key, value) for key, value in changes.items()}
        with _errors_of(origin):
            counts = {kind: scenario.table_counts(kind) for kind in COUNTS}
            overrides.apply(document, counts, values)
        scenario = with_origin(scenario, validate(document, origin))
    with _errors_of(origin):
        scenario = attach_files(scenario, folder)
        check_consistency(scenario)
    return scenario


def _as_if_in_the_file(key: str, value: Any) -> Any:
    """A policy that is named outside the file is found from where the user stands."""
    if key not in ("policy", "policy.name"):
        return _plain(value, key)
    if isinstance(value, type):
        from underlay_core.usercode.pickled import reference_to

        return reference_to(value)
    if hasattr(value, "frame_ended"):
        raise InputError(f"give the class {type(value).__name__} itself, not an object of it")
    is_in_a_file = isinstance(value, str) and ":" in value
    return str(Path(value).expanduser().absolute()) if is_in_a_file else _plain(value)


def _plain(value: Any, key: str = "") -> Any:
    """Make a deep copy in which the NumPy numbers and paths of a notebook are plain values.

    `key` is the value's dotted key. It tells the arrays of a trace, which are kept packed.
    """
    if _TRACE_ARRAY.fullmatch(key) and not isinstance(value, Vector | None):
        from underlay_core.traces.in_memory import as_vector  # few scenarios need the readers

        return as_vector(value, key)
    if isinstance(value, Mapping):
        return {
            str(name): _plain(item, f"{key}.{name}".removeprefix("."))
            for name, item in value.items()
        }
    if isinstance(value, list | tuple):
        return [_plain(item, key) for item in value]
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    return str(value) if isinstance(value, Path) else value
