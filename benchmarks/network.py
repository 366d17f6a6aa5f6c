"""The network, recording, against a bare ring of sockets."""

import functools

from benchmarks import ring
from benchmarks.measuring import interleaved, on_the_network, shared_load


def _slots_per_second(users: int, slots: int, **changes: object) -> float:
    summary = on_the_network(shared_load(users, slots, **changes))
    return summary.slots / summary.wall_seconds


def _best_ring() -> float:
    return max(ring.turns_per_second(4000, one_core) for one_core in (False, True))


def main() -> None:
    together, apart = (functools.partial(ring.turns_per_second, 4000, one) for one in (True, False))
    print("turns/s of the ring on one core, and on all:", interleaved(3, together, apart))
    for users, slots, rounds in ((2, 6000, 3), (8, 4000, 1)):
        product = functools.partial(_slots_per_second, users, slots)
        print(
            f"slots/s with {users} SUs, and the ring at its best:",
            interleaved(rounds, product, _best_ring),
        )

    four = {"channel.count": 4}
    several, one = (functools.partial(_slots_per_second, 8, 3000, **keys) for keys in (four, {}))
    print("slots/s with 8 SUs on 4 channels, and on one:", interleaved(3, several, one))
