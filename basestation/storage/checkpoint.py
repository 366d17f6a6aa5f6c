"""Takes a checkpoint of an ongoing run, and brings a run back to one."""

import functools
from typing import Any, TypeVar

import numpy as np
from msgspec.structs import fields, replace

from basestation.ongoing_run import OngoingRun
from basestation.results.counters import Counters
from basestation.results.queued import QueuedPackets
from basestation.scheduling.guard import Guard
from basestation.storage import pickling
from basestation.storage.schema import Checkpoint, Saved, SavedCycle
from underlay_core.errors import InputError, PolicyError
from underlay_core.program.logs import log
from underlay_core.scenario.schema import Scenario

_Saved = TypeVar("_Saved", bound=Saved)


def take_checkpoint(run: OngoingRun, queues: list[QueuedPackets]) -> Checkpoint:
    if run.status != "running":
        times = (queue.arrival_times(run.scenario, user) for user, queue in enumerate(queues, 1))
        pairs = zip(queues, times, strict=True)
        queues = [replace(queue, arrivals=_plain(arrivals)) for queue, arrivals in pairs]
    return Checkpoint(
        summary=run.summary(),
        queues=queues,
        cycle=_saved(SavedCycle, run.cycle),
        policy=_pickled(run, run.guard)
        if run.guard
        else {name: _plain(getattr(run.policy, name)) for name in run.policy._SAVED},
    )


def restore(run: OngoingRun, checkpoint: Checkpoint) -> None:
    """For a user's policy, this runs code."""
    _restore(run.cycle, checkpoint.cycle)
    if run.guard and isinstance(checkpoint.policy, bytes):
        with run.guard.program.with_own_modules():
            vars(run.policy).update(pickling.loads(checkpoint.policy, _shared(run)))
    elif isinstance(checkpoint.policy, dict) and checkpoint.policy.keys() >= {*run.policy._SAVED}:
        for name in run.policy._SAVED:
            _put(run.policy, name, checkpoint.policy[name])
    else:
        raise InputError("the checkpoint is that of another policy")
    run.continue_from(checkpoint.summary)


def counters_of(checkpoint: Checkpoint, scenario: Scenario) -> Counters:
    """Without running any of the user's code."""
    limit = scenario.radio.interference_limit
    counters = Counters(len(scenario.users), scenario.warmup_slots, limit)
    _restore(counters, checkpoint.cycle.counters)
    return counters


class Rollback:
    """Can undo the slots that follow, but for what they do to the policy."""

    def __init__(self, run: OngoingRun) -> None:
        self._cycle, self._saved = run.cycle, _saved(SavedCycle, run.cycle)

    def undo(self) -> None:
        _restore(self._cycle, self._saved)


@functools.cache
def _fields(kind: type[Saved]) -> list[tuple[str, Any]]:
    return [(field.name, field.type) for field in fields(kind)]


def _saved(kind: type[_Saved], source: object) -> _Saved:
    values = {}
    for name, part in _fields(kind):
        value = getattr(source, name)
        values[name] = _saved(part, value) if issubclass(part, Saved) else _plain(value)
    return kind(**values)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | memoryview):
        array = np.asarray(value)
        return array.astype(array.dtype.newbyteorder("<"), copy=False).tobytes()
    return value.item() if isinstance(value, np.generic) else value


def _restore(target: object, saved: Saved) -> None:
    for name in saved.__struct_fields__:
        _put(target, name, getattr(saved, name))


def _put(target: object, name: str, value: Any) -> None:
    """Arrays are filled in place, since others may hold views of them."""
    if isinstance(value, Saved):
        _restore(getattr(target, name), value)
    elif isinstance(value, bytes):
        array = np.asarray(getattr(target, name))
        if len(value) != array.nbytes:
            raise InputError(f"the checkpoint is damaged: its {name} does not fit the scenario")
        array[...] = np.frombuffer(value, array.dtype.newbyteorder("<")).reshape(array.shape)
    else:
        setattr(target, name, value)


def _shared(run: OngoingRun) -> list[Any]:
    """What a restored policy must share with the scheduler. Pickles hold places in this list."""
    return [run.scheduler.network, run.scheduler.network.rate, run.policy]


def _pickled(run: OngoingRun, guard: Guard) -> bytes | None:
    if guard.has_pickle and not isinstance(run.error, PolicyError):
        try:
            with guard.program.with_own_modules():
                return pickling.dumps(vars(run.policy), _shared(run))
        except Exception as error:  # whatever the policy's own objects raise
            guard.has_pickle = False
            log.warning("the policy has no pickle, so a restart begins at slot 0: %s", error)
    return None
