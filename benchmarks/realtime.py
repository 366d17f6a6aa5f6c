"""Late slots with two SUs, beside those of a loop that only sleeps."""

import time

from benchmarks.measuring import on_the_network, shared_load

SECONDS, ROUNDS = 5, 3


def _late_sleeps(slot_ms: float, slots: int) -> int:
    start, late = time.monotonic(), 0
    for slot in range(slots):
        time.sleep(max(start + slot * slot_ms / 1000 - time.monotonic(), 0))
        late += time.monotonic() > start + (slot + 1) * slot_ms / 1000
    return late


def main() -> None:
    for slot_ms in (10, 5, 2, 1):
        slots, late, bare = SECONDS * 1000 // slot_ms, 0, 0
        for _ in range(ROUNDS):
            scenario = shared_load(2, slots, **{"radio.slot_ms": slot_ms})
            timing = on_the_network(scenario, realtime=True).realtime
            assert timing is not None
            late += timing.late_slots
            bare += _late_sleeps(slot_ms, slots)
        total = ROUNDS * slots
        print(
            f"late at {slot_ms} ms: {late / total:.2%} against {bare / total:.2%} of a bare timer"
        )
