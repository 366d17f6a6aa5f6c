"""Late slots with two SUs, beside those of a bare ring of sockets."""

import statistics
import sys
from collections.abc import Sequence

import psutil

from benchmarks import ring
from benchmarks.measuring import summary_from

SECONDS = 6


def _late_slots(python: str, slot_ms: float, slots: int) -> int:
    options = "--realtime", f"--slots={slots}", f"--set=radio.slot_ms={slot_ms}"
    return int(summary_from(python, "run", "paper", *options)["realtime"]["late_slots"])


def _shares(counts: Sequence[int], slots: int) -> str:
    median, low, high = (pick(counts) / slots for pick in (statistics.median, min, max))
    return f"{median:.2%} ({low:.2%} to {high:.2%})"


def main() -> None:
    for slot_ms, count in ((5, 1), (2, 1), (1, 3)):
        slots = SECONDS * 1000 // slot_ms
        psutil.cpu_times_percent()
        rounds = [
            (
                _late_slots(sys.executable, slot_ms, slots),
                ring.late_turns(slot_ms, slots, one_core=False),
            )
            for _ in range(count)
        ]
        ours, bare = (_shares(counts, slots) for counts in zip(*rounds, strict=True))
        stolen = psutil.cpu_times_percent().steal
        print(f"late at {slot_ms} ms: {ours}; the ring {bare}; steal {stolen}%")
