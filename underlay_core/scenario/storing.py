"""A scenario as the self-contained files of a run folder: they repeat the run anywhere."""

import hashlib
import io
import os
from pathlib import Path
from typing import NamedTuple

import numpy as np
import tomli_w
from msgspec.structs import replace

from underlay_core.errors import InputError
from underlay_core.fading import GainTrace
from underlay_core.scenario.attachments import ORIGIN_SUFFIX, TRACE_KEYS
from underlay_core.scenario.loading import as_document
from underlay_core.scenario.schema import Scenario, User
from underlay_core.traffic import ArrivalTrace
from underlay_core.usercode import Code, split_reference

SCENARIO_FILE = "scenario.toml"


class Stored(NamedTuple):
    """File contents by relative path."""

    files: dict[str, bytes]

    @property
    def fingerprint(self) -> str:
        """Equal for equal scenarios. The other files are named by their content."""
        return _hash(self.files[SCENARIO_FILE])


def store(scenario: Scenario) -> Stored:
    stored = Stored({})
    policy = scenario.policy
    if policy.loaded:
        policy = replace(policy, name=_store_code(policy.name, policy.loaded, stored))
    users = tuple(_store_user(user, stored) for user in scenario.users)
    try:
        text = tomli_w.dumps(as_document(replace(scenario, policy=policy, users=users)))
    except TypeError as error:
        raise InputError(f"'policy.options' may hold only what TOML can: {error}") from None
    stored.files[SCENARIO_FILE] = text.encode()
    return stored


def _store_user(user: User, stored: Stored) -> User:
    cost = user.cost
    if cost.function and cost.loaded:
        cost = replace(cost, function=_store_code(cost.function, cost.loaded, stored))
    traces = {
        key: _store_trace(model, stored)
        for key in TRACE_KEYS
        if isinstance(model := getattr(user, key), GainTrace | ArrivalTrace)
    }
    return replace(user, cost=cost, **traces)


def _store_code(reference: str, code: Code, stored: Stored) -> str:
    content = code.source.encode()
    file = f"inputs/{_hash(content)}/{Path(code.path).name}"
    stored.files[file] = content
    stored.files[file + ORIGIN_SUFFIX] = os.fsencode(code.path)
    return f"{file}:{split_reference(reference)[1]}"


def _store_trace(trace: GainTrace | ArrivalTrace, stored: Stored) -> GainTrace | ArrivalTrace:
    """The values as they were understood, and only the keys that say how to play them."""
    file = f"inputs/{_hash(trace.samples.packed)}.npy"
    if file not in stored.files:
        content = io.BytesIO()
        np.save(content, trace.samples.values)
        stored.files[file] = content.getvalue()
    if isinstance(trace, GainTrace):
        return GainTrace(file=file, unit="linear", hold=trace.hold)
    return ArrivalTrace(
        file=file,
        unit="slots",
        start=0.0,
        speed=trace.speed,
        repeat=trace.repeat,
        period=trace.cycle,
        rate=trace.rate,
    )


def _hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]
