import csv
from pathlib import Path

import numpy as np
import pytest

import underlay
from tests.support.kinds import FULL, mixed, of_users
from tests.support.scenarios import paper
from underlay.results.export import export
from underlay_core.model.streams import BLOCK


def exported(made):
    run = underlay.simulate(made, compile=False)
    export(run, Path())
    texts = (Path(name).read_text() for name in ("slots.csv", "packets.csv"))
    return run, *(list(csv.DictReader(text.splitlines())) for text in texts)


@pytest.mark.parametrize("keys", [{}, {"channel": [{}, {}]}])
def test_the_slots_give_every_users_throughput_and_power_beside_a_full_buffer(keys):
    run, slots, packets = exported(mixed(400, warmup=100, csi={"delay": 1}, **keys))
    assert run.summary.users[0].outages > 0  # so `sent` would not do
    for user in run.summary.users:
        own = [row for row in slots if row["user"] == str(user.id) and int(row["slot"]) >= 100]
        assert sum(int(row["delivered"]) for row in own) / 300 == pytest.approx(user.throughput)
        assert sum(float(row["power"]) for row in own) / 300 == pytest.approx(user.mean_power)
        rows = sum(row["user"] == str(user.id) for row in packets)
        assert rows == (0 if user.full_buffer else user.delivered + user.queued)


def test_full_buffers_alone_leave_the_packets_with_only_their_columns():
    run, slots, packets = exported(of_users(FULL, slots=50))
    assert len(slots) == 50 and packets == [] and len(run.packets) == 0
    assert Path("packets.csv").read_text() == "user,seq,arrival,slot,delay\n"


def test_without_a_full_buffer_there_is_no_further_column():
    assert "delivered" not in exported(paper(10))[1][0]


@pytest.mark.parametrize("channels", [1, 2])
def test_the_slots_give_the_place_of_each_user_who_moves(channels):
    changes = {"slots": BLOCK + 50, "channel.1.count": channels, "user.1.mobility.speed": 0.5}
    run, slots, _ = exported(underlay.load_scenario("walkers", changes))
    places = [name for name in slots[0] if name[:2] in ("x_", "y_")]
    assert places == ["x_1", "y_1", "x_2", "y_2", "x_3", "y_3"]  # the fourth stands still
    written = np.array([[float(row[name]) for name in places] for row in slots])
    np.testing.assert_allclose(written[:, 0], 40 + 0.01 * run.slots["slot"])
    assert (written[:, 1] == 0).all() and (written[:, 5] == run.slots["y_3"]).all()
    steps = np.hypot(*np.diff(written[::channels, 2:4], axis=0).T)
    assert np.median(steps) == pytest.approx(0.03) and steps.max() < 0.03001
