"""A case small enough to work out on paper.

Both users have P = min(5/2.5, 10) = 2 and the capacity floor(2·ln(1 + 2·1)) = 2. V = 1, λ = 0.5,
μ = (1, 2) and d = (0.6, 3).

slot  queues  sends         delays          at the start of the slot
1     3, 1    user 1, two   0.75, 0.5
2     1, 1    user 1        1.25
3     0, 1    user 2        2.5
4     0, 0                                  Y = (2.5, 2.5), r = (0.6, 1.25), Y·μ = (2.5, 5)
5     1, 1    user 2        0.25
6     1, 0    user 1        2.0
7     0, 0                                  Y = (2.5 + 2 - 0.6, 2.5 + 0.25 - 1.25), r = (0.6, 0.75)
8     1, 1    user 1        0.5             Y·μ = (3.9, 3)
"""

import numpy as np
import pytest

from tests.support.memory import MemoryNetwork
from tests.support.scenarios import STEADY, scenario, user


def worked_case(slots, buffer=100):
    users = []
    cases = (([0.25, 0.5, 0.75, 4.0, 7.5], 0.6, 1), ([0.5, 4.75, 7.25], 3, 2))
    for arrivals, bound, service_rate in cases:
        np.save(f"{bound}.npy", arrivals)
        traffic = {"model": "trace", "file": f"{bound}.npy", "unit": "slots", "rate": 0.5}
        links = {"direct": STEADY, "interference": {"model": "constant", "mean": 2.5}}
        users.append(
            user(
                traffic=traffic,
                delay_bound=bound,
                service_rate=service_rate,
                buffer=buffer,
                **links,
            )
        )
    made = scenario(*users, slots=slots, warmup=0, radio={"packets_per_nat": 2}, policy={"V": 1})
    return MemoryNetwork(made).run()


def test_slots_frames_and_delays_are_those_worked_out():
    run = worked_case(9).result()
    assert run.slots["user"].tolist() == [0, 1, 1, 2, 0, 2, 1, 0, 1]
    assert run.slots["sent"].tolist() == [0, 2, 1, 1, 0, 1, 1, 0, 1]
    assert run.slots["frame"].tolist() == [0, 0, 0, 0, 1, 1, 1, 2, 2]
    assert run.packets["delay"][:-1].tolist() == [0.75, 0.5, 1.25, 2.5, 0.25, 2.0, 0.5]
    assert [(u.mean_delay, u.queued) for u in run.summary.users] == [(1.0, 0), (1.375, 1)]
    assert run.summary.cost == (1.0**2 + 1.375**2) / 2


@pytest.mark.parametrize(
    ("slots", "virtual_queue", "target", "order"),
    [
        (4, [0, 0], [0, 0], [0, 1]),
        (5, [2.5, 2.5], [0.6, 1.25], [1, 0]),
        (8, [3.9, 1.5], [0.6, 0.75], [0, 1]),
    ],
)
def test_each_frame_end_updates_y_r_and_the_order(slots, virtual_queue, target, order):
    doic = worked_case(slots).station.run.policy
    assert doic.virtual_queue == pytest.approx(virtual_queue)
    assert doic.target == pytest.approx(target)
    assert doic.priority.tolist() == order


def test_a_full_buffer_drops_the_latest_arrival():
    run = worked_case(9, buffer=2).result()
    assert run.packets["seq"][run.packets["user"] == 1].tolist() == [0, 1, 3, 4]
    assert run.summary.users[0].dropped == 1


def test_the_first_user_keeps_a_slot_that_it_cannot_use():
    blocked = user(
        direct={"model": "constant", "mean": 0}, traffic={"model": "periodic", "period": 50}
    )
    slots = MemoryNetwork(scenario(blocked, user(), slots=20)).run().result().slots
    assert slots["user"][1:].tolist() == [1] * 19
    assert not slots["sent"].any()
