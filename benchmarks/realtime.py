"""Late slots with two SUs, beside those of a loop that only sleeps."""

import statistics
import time
from collections.abc import Sequence

import psutil

from benchmarks.measuring import on_the_network, shared_load

SECONDS, ROUNDS = 6, 5


def _late_sleeps(slot_ms: float, slots: int) -> int:
    start, late = time.monotonic(), 0
    for slot in range(slots):
        time.sleep(max(start + slot * slot_ms / 1000 - time.monotonic(), 0))
        late += time.monotonic() > start + (slot + 1) * slot_ms / 1000
    return late


def _late_slots(slot_ms: float, slots: int) -> int:
    scenario = shared_load(2, slots, **{"radio.slot_ms": slot_ms})
    timing = on_the_network(scenario, realtime=True).realtime
    assert timing is not None
    return timing.late_slots


def _shares(counts: Sequence[int], slots: int) -> str:
    median, low, high = (pick(counts) / slots for pick in (statistics.median, min, max))
    return f"{median:.2%} ({low:.2%} to {high:.2%})"


def main() -> None:
    for slot_ms in (10, 5, 2, 1):
        slots = SECONDS * 1000 // slot_ms
        psutil.cpu_times_percent()
        rounds = [
            (_late_slots(slot_ms, slots), _late_sleeps(slot_ms, slots)) for _ in range(ROUNDS)
        ]
        ours, bare = (_shares(counts, slots) for counts in zip(*rounds, strict=True))
        stolen = psutil.cpu_times_percent().steal
        print(f"late at {slot_ms} ms: {ours} against {bare} of a bare timer; {stolen}% steal time")
