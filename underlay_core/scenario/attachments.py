"""Reads the files that a scenario names into it: traces, a policy, cost functions."""

import os
from pathlib import Path

import msgspec
from msgspec.structs import replace

from underlay_core import textfile
from underlay_core.cost import Cost
from underlay_core.errors import InputError
from underlay_core.fading import GainTrace
from underlay_core.limits import MAX_SCENARIO_BYTES
from underlay_core.radio import Radio
from underlay_core.scenario.schema import Scenario, User
from underlay_core.traces.arrivals import read_arrivals
from underlay_core.traces.gains import read_gains
from underlay_core.traces.source import Samples
from underlay_core.traffic import ArrivalTrace
from underlay_core.usercode import Code, split_reference

TRACE_KEYS = ("traffic", "direct", "interference")
# Beside a run folder's copy of a Python file: its first path, where what it imports still lies.
ORIGIN_SUFFIX = ".origin"
_REMEMBERED = 16

# A sweep loads its scenario once for every point, and a long trace takes seconds to read.
_read_before: dict[bytes, Samples] = {}


def attach_files(scenario: Scenario, folder: Path) -> Scenario:
    """Paths are taken from `folder` and come out absolute."""
    policy = replace(scenario.policy, loaded=None)
    if ":" in policy.name or policy.name.endswith(".py"):
        name, code = _read_code(policy.name, folder)
        policy = replace(policy, name=name, loaded=code)
    users = []
    for number, user in enumerate(scenario.users, start=1):
        try:
            users.append(_attach_to_user(user, folder, scenario.radio))
        except InputError as error:
            raise InputError(f"user {number}: {error}") from None
    return replace(scenario, policy=policy, users=tuple(users))


def _attach_to_user(user: User, folder: Path, radio: Radio) -> User:
    traces = {
        key: _read_trace(model, folder, radio)
        for key in TRACE_KEYS
        if isinstance(model := getattr(user, key), GainTrace | ArrivalTrace)
    }
    return replace(user, cost=_read_cost(user.cost, folder), **traces)


def _read_cost(cost: Cost, folder: Path) -> Cost:
    if cost.function is None:
        return replace(cost, loaded=None)
    function, code = _read_code(cost.function, folder)
    return replace(cost, function=function, loaded=code)


def _read_code(reference: str, folder: Path) -> tuple[str, Code]:
    file, name = split_reference(reference)
    path = _absolute(file, folder)
    source = textfile.decode(textfile.read_bytes(path, MAX_SCENARIO_BYTES), path)
    origin = path.with_name(path.name + ORIGIN_SUFFIX)
    home = os.fsdecode(origin.read_bytes()) if origin.is_file() else str(path)
    return f"{path}:{name}", Code(path=home, source=source)


def _read_trace(
    trace: GainTrace | ArrivalTrace, folder: Path, radio: Radio
) -> GainTrace | ArrivalTrace:
    path = _absolute(trace.file, folder)
    if not path.is_file():
        raise InputError(f"{path}: there is no such file")
    trace = replace(trace, file=str(path), loaded=None)
    key = msgspec.json.encode((trace, radio, path.stat().st_mtime_ns, path.stat().st_size))
    if key not in _read_before:
        if len(_read_before) == _REMEMBERED:
            del _read_before[next(iter(_read_before))]
        if isinstance(trace, GainTrace):
            _read_before[key] = read_gains(trace)
        else:
            _read_before[key] = read_arrivals(trace, radio)
    return replace(trace, loaded=_read_before[key])


def _absolute(file: str, folder: Path) -> Path:
    return (folder / Path(file).expanduser()).absolute()
