import csv
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import underlay
from tests.support import cli
from tests.support.kinds import FULL, mixed, of_users
from tests.support.scenarios import paper
from underlay.records.export import export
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
@pytest.mark.slow
def test_the_slots_give_the_place_of_each_user_who_moves(channels):
    changes = {"slots": BLOCK + 50, "channel.1.count": channels, "user.1.mobility.speed": 0.5}
    changes["radio.max_packets"] = 1  # which is quicker
    run, slots, _ = exported(underlay.load_scenario("walkers", changes))
    places = [name for name in slots[0] if name[:2] in ("x_", "y_")]
    assert places == ["x_1", "y_1", "x_2", "y_2", "x_3", "y_3"]  # the fourth stands still
    written = np.array([[float(row[name]) for name in places] for row in slots])
    np.testing.assert_allclose(written[:, 0], 40 + 0.01 * run.slots["slot"])
    assert (written[:, 1] == 0).all() and (written[:, 5] == run.slots["y_3"]).all()
    steps = np.hypot(*np.diff(written[::channels, 2:4], axis=0).T)
    assert np.median(steps) == pytest.approx(0.03) and steps.max() < 0.03001


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


@pytest.mark.parametrize(("command", "file"), [("export", "slots.csv"), ("report", "report.html")])
def test_a_read_only_folder_is_only_read(command, file, monkeypatch):
    underlay.simulate(paper(100), out="run", record=True, compile=False)
    before = contents("run")
    # File modes would not hold back a test that runs as root.
    monkeypatch.setattr(os, "access", lambda path, mode, **_: (str(path), mode) != ("run", os.W_OK))
    told = cli.underlay(command, "run").stdout
    (written,) = Path("runs").glob(f"*/{file}")
    assert str(written) in told

    cli.underlay(command, "run", "--out", "chosen" if command == "export" else f"chosen/{file}")
    assert Path("chosen", file).read_bytes() == written.read_bytes()
    assert contents("run") == before


KILLED_EXPORT = """
import os, signal, sys
from pathlib import Path
import underlay
from underlay.records import export

def killed(run, tables=getattr(export, sys.argv[1])):
    yield next(tables(run))
    os.kill(os.getpid(), signal.SIGKILL)

setattr(export, sys.argv[1], killed)
export.export(underlay.open_run("run"), Path("tables"))
"""


@pytest.mark.parametrize("moment", ["slot_tables", "packet_tables"])
def test_an_export_that_is_killed_leaves_both_earlier_files(moment):
    export(underlay.simulate(paper(50), compile=False), Path("tables"))
    before = contents("tables")
    underlay.simulate(paper(100), out="run", record=True, compile=False)
    done = subprocess.run([sys.executable, "-c", KILLED_EXPORT, moment], check=False)
    assert done.returncode == -signal.SIGKILL
    assert before.items() <= contents("tables").items()

    cli.underlay("export", "run", "--out", "tables")
    assert contents("tables").keys() == before.keys() and contents("tables") != before
