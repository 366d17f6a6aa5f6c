"""Late slots with two SUs, beside those of a bare ring of sockets."""

import statistics
from collections.abc import Sequence

import psutil

from benchmarks import ring
from benchmarks.measuring import on_the_network, shared_load

SECONDS = 6


def _late_slots(slot_ms: float, slots: int) -> int:
    scenario = shared_load(2, slots, **{"radio.slot_ms": slot_ms})
    timing = on_the_network(scenario, realtime=True).realtime
    assert timing is not None
    return timing.late_slots


def _shares(counts: Sequence[int], slots: int) -> str:
    median, low, high = (pick(counts) / slots for pick in (statistics.median, min, max))
    return f"{median:.2%} ({low:.2%} to {high:.2%})"


def main() -> None:
    for slot_ms, count in ((5, 1), (2, 1), (1, 3)):
        slots = SECONDS * 1000 // slot_ms
        psutil.cpu_times_percent()
        rounds = [
            (
                _late_slots(slot_ms, slots),
                *(ring.late_turns(slot_ms, slots // 2, one) * 2 for one in (False, True)),
            )
            for _ in range(count)
        ]
        ours, apart, together = (_shares(counts, slots) for counts in zip(*rounds, strict=True))
        stolen = psutil.cpu_times_percent().steal
        print(f"late at {slot_ms} ms: {ours}; the ring {apart}, pinned {together}, steal {stolen}%")
