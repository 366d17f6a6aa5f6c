"""Late slots with two SUs, beside those of a loop that only sleeps."""

import time

import psutil

from benchmarks.measuring import on_the_network, shared_load

SECONDS, ROUNDS = 8, 1


def _late_sleeps(slot_ms: float, slots: int) -> int:
    start, late = time.monotonic(), 0
    for slot in range(slots):
        time.sleep(max(start + slot * slot_ms / 1000 - time.monotonic(), 0))
        late += time.monotonic() > start + (slot + 1) * slot_ms / 1000
    return late


def _lateness(slot_ms: int) -> str:
    slots, late, bare = SECONDS * 1000 // slot_ms, 0, 0
    psutil.cpu_times_percent()
    for _ in range(ROUNDS):
        scenario = shared_load(2, slots, **{"radio.slot_ms": slot_ms})
        timing = on_the_network(scenario, realtime=True).realtime
        assert timing is not None
        late += timing.late_slots
        bare += _late_sleeps(slot_ms, slots)
    total, stolen = ROUNDS * slots, psutil.cpu_times_percent().steal
    return f"{late / total:.2%} against {bare / total:.2%} of a bare timer; {stolen}% steal time"


def main() -> None:
    for slot_ms in (10, 5, 2, 1):
        print(f"late at {slot_ms} ms: {_lateness(slot_ms)}")
