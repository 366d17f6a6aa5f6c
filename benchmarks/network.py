"""The network, recording, against the floor of bare sockets."""

import functools

import underlay
from benchmarks import floor
from benchmarks.measuring import interleaved, on_the_network, shared_load

FOUR = {"channel.count": 4}


def _slots_per_second(users: int, slots: int, **changes: object) -> float:
    summary = on_the_network(shared_load(users, slots, **changes))
    return summary.slots / summary.wall_seconds


def main() -> None:
    for users, slots, rounds in ((2, 10_000, 11), (8, 6000, 5), (32, 3000, 3)):
        product = functools.partial(_slots_per_second, users, slots)
        bare = functools.partial(floor.slots_per_second, users, slots)
        print(f"slots/s with {users} SUs, and the floor:", interleaved(rounds, product, bare))

    several, one = (functools.partial(_slots_per_second, 8, 4000, **keys) for keys in (FOUR, {}))
    print("slots/s with 8 SUs on 4 channels, and on one:", interleaved(5, several, one))

    scenario = shared_load(256, 6000)
    summary = on_the_network(scenario, processes=4)
    same = summary.digest == underlay.simulate(scenario).summary.digest
    speed = summary.slots / summary.wall_seconds
    print(f"slots/s with 256 users in 4 processes: {speed:,.0f}; equal to the simulator: {same}")
