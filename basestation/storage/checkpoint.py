"""Takes a checkpoint of an ongoing run, and brings a run back to one."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from msgspec.structs import fields, replace

from basestation.ages import Ages
from basestation.ongoing_run import OngoingRun
from basestation.results.counters import Counters
from basestation.results.queued import QueuedPackets
from basestation.results.record import RecordBuffer, Shape
from basestation.scheduling.guard import Guard
from basestation.storage import pickling
from basestation.storage.schema import Checkpoint, Saved, SavedAges, SavedCycle, SavedSpectrum
from underlay_core.errors import InputError, PolicyError
from underlay_core.program.logs import log
from underlay_core.scenario.schema import Scenario

_Saved = TypeVar("_Saved", bound=Saved)


def take_checkpoint(run: OngoingRun, queues: list[QueuedPackets]) -> Checkpoint:
    return begin_checkpoint(run, queues)()


def begin_checkpoint(run: OngoingRun, queues: list[QueuedPackets]) -> Callable[[], Checkpoint]:
    """This only copies the state. Another thread can do the rest, while the run goes on."""
    if run.status != "running":
        times = (queue.arrival_times(run.scenario, user) for user, queue in enumerate(queues, 1))
        pairs = zip(queues, times, strict=True)
        queues = [replace(queue, arrivals=_plain(arrivals)) for queue, arrivals in pairs]
    summary, cycle = run.summary_so_far(), _saved(SavedCycle, run.cycle)
    copied = functools.partial(
        Checkpoint,
        queues=queues,
        cycle=cycle,
        spectrum=_saved_spectrum(run),
        ages=_saved_ages(run),
        policy=_pickled(run, run.guard)
        if run.guard
        else {name: _plain(getattr(run.policy, name)) for name in run.policy._SAVED},
    )
    return lambda: copied(summary=summary(_counters_of(cycle, run.scenario)))


def restore(run: OngoingRun, checkpoint: Checkpoint) -> None:
    """For a user's policy, this runs code."""
    _restore_slots(run, checkpoint.cycle, checkpoint.spectrum, checkpoint.ages)
    if run.guard and isinstance(checkpoint.policy, bytes):
        with run.guard.program.with_own_modules():
            vars(run.policy).update(pickling.loads(checkpoint.policy, _shared(run)))
    elif isinstance(checkpoint.policy, dict) and checkpoint.policy.keys() >= {*run.policy._SAVED}:
        for name in run.policy._SAVED:
            _put(run.policy, name, checkpoint.policy[name])
    else:
        raise InputError("the checkpoint is that of another policy")
    run.continue_from(checkpoint.summary)


def results_of(checkpoint: Checkpoint, scenario: Scenario) -> tuple[Counters, RecordBuffer]:
    """Without running any of the user's code."""
    record = RecordBuffer(Shape.of(scenario), recording=False)
    _restore(record, checkpoint.cycle.record)
    return _counters_of(checkpoint.cycle, scenario), record


def _counters_of(cycle: SavedCycle, scenario: Scenario) -> Counters:
    counters = Counters(len(scenario.users), scenario.warmup_slots)
    _restore(counters, cycle.counters)
    return counters


class Rollback:
    """Can undo the slots that follow, but for what they do to the policy."""

    def __init__(self, run: OngoingRun) -> None:
        self._run = run
        self._saved = _saved(SavedCycle, run.cycle), _saved_spectrum(run), _saved_ages(run)

    def undo(self) -> None:
        _restore_slots(self._run, *self._saved)


def _saved_spectrum(run: OngoingRun) -> SavedSpectrum | None:
    return _saved(SavedSpectrum, run.scheduler.spectrum) if run.scenario.has_spectrum else None


def _saved_ages(run: OngoingRun) -> SavedAges | None:
    return _saved(SavedAges, run.cycle.ages) if run.cycle.ages.are_kept() else None


def _restore_slots(
    run: OngoingRun, cycle: SavedCycle, spectrum: SavedSpectrum | None, ages: SavedAges | None
) -> None:
    _restore(run.cycle, cycle)
    if spectrum:
        _restore(run.scheduler.spectrum, spectrum)
    if ages and isinstance(kept := run.cycle.ages, Ages):
        for name in {*ages.__struct_fields__} - {"batches"}:
            _put(kept, name, getattr(ages, name))
        kept.restore(np.frombuffer(ages.batches, "<i8").reshape(-1, 2))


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
