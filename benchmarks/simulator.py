"""The simulator against SimPy, and its growth with slots and users. Start-up is left out."""

import functools
import time

import underlay
from benchmarks import simpy_model
from benchmarks.measuring import interleaved, peak_megabytes, shared_load


def _slots_per_second(users: int, slots: int) -> float:
    summary = underlay.simulate(shared_load(users, slots)).summary
    return summary.slots / summary.wall_seconds


def _simpy_slots_per_second(slots: int = 60_000) -> float:
    began = time.perf_counter()
    simpy_model.mean_delays(slots)
    return slots / (time.perf_counter() - began)


def main() -> None:
    ours = underlay.simulate(shared_load(2, 300_000, warmup=0)).summary.users
    theirs = simpy_model.mean_delays(300_000)
    print(
        "mean delays:",
        *(f"{u.mean_delay:.2f} (SimPy {d:.2f})" for u, d in zip(ours, theirs, strict=True)),
    )
    simulator = functools.partial(_slots_per_second, 2, 3_000_000)
    print("slots/s, simulator and SimPy:", interleaved(9, simulator, _simpy_slots_per_second))

    for few, slots in ((2, 1_000_000), (20, 200_000), (100, 50_000)):
        speeds = (functools.partial(_slots_per_second, users, slots) for users in (few, 10 * few))
        print(f"slots/s, {few} and {10 * few} users:", interleaved(3, *speeds))
    print(f"slots/s, 1,024 users: {_slots_per_second(1024, 50_000):,.0f}")

    for name, settings in (("", []), (", overloaded", ["--set", "user.traffic.rate=20"])):
        short, long = (
            peak_megabytes(["sim", "paper", "--slots", slots, *settings])["underlay"]
            for slots in (2_000_000, 20_000_000)
        )
        print(
            f"MB at 20 and 2 million slots{name}: {long:.0f} against {short:.0f}: "
            f"ratio {long / short:.2f}"
        )
