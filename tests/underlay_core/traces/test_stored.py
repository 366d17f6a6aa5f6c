"""A run folder keeps a trace as it was before any conversion."""

import shutil
from pathlib import Path

import pytest

import underlay
from tests.support import cli
from tests.support.scenarios import STEADY, scenario, user
from underlay_core.scenario.traces import traces_of

LOG = """seconds,date,bytes,mbps,cqi,level,remark
0.013,2025-03-30 10:00:00.013,3000,4.8,7,-91.5,a
0.031,2025-03-30 10:00:00.031,700,,12,-80.2,b
0.078,2025-03-30 10:00:00.078,1501,2.5,3,-99.0,c
"""
RATE_TRACE = """
slots = 300
policy = { name = "max-weight" }
radio = { bandwidth_mhz = 2 }

[[user]]
traffic = { model = "full-buffer" }
direct = { model = "trace", unit = "mbps", values = [4.8, 4.8] }
"""


def trace(column, **keys):
    return {"model": "trace", "file": "log.csv", "column": column, **keys}


def measured():
    in_memory = {"model": "trace", "values": [5, 21], "sizes": [100, 4000], "unit": "ms"}
    return scenario(
        user(traffic=trace("seconds", size_column="bytes", unit="s"), direct=trace(4, unit="mbps")),
        user(traffic=trace("date", repeat=True), direct=trace("cqi", unit="cqi", hold=2)),
        user(traffic=in_memory, direct=trace("level", unit="db", offset_db=-10)),
        user(direct={"model": "trace", "file": "link.up", "unit": "mahimahi"}),
        slots=20,
        radio={"bandwidth_mhz": 2},
        channel=[{"primary": trace("level", threshold=-85)}],
    )


def played(made):
    return [placed.trace.as_played("") for placed in traces_of(made)]


@pytest.fixture(autouse=True)
def _files():
    Path("log.csv").write_text(LOG)
    Path("link.up").write_text("2\n2\n9\n14\n20\n")


@pytest.mark.parametrize(
    "changes",
    [
        {"radio.bandwidth_mhz": 5},
        {"radio.slot_ms": 2},
        {"radio.packet_bytes": 400},
        {"radio.max_power_dbm": 10},
        {"radio.noise_figure_db": 9},
        {"user.1.traffic.unit": "ms", "user.1.traffic.size_unit": "bits"},
        {"user.1.direct.hold": 3},
        {"user.2.traffic.start": 20250330095959},
        {"user.3.traffic.values": [1, 70]},
        {"user.3.direct.offset_db": -3},
        {"user.3.direct.mean_db": -90},
        {"channel.primary.threshold": -95},
        {"channel.primary.invert": True},
    ],
    ids=str,
)
def test_a_change_to_a_moved_folder_converts_its_traces_again(changes):
    made = measured()
    wanted = underlay.change_scenario(made, changes)
    underlay.simulate(made, out="first", compile=False)
    for name in ("log.csv", "link.up"):
        Path(name).unlink()
    underlay.simulate("first", out="second", compile=False)
    shutil.rmtree("first")
    shutil.move("second", "moved")
    assert played(underlay.load_scenario("moved")) == played(made)
    assert played(underlay.load_scenario("moved", changes)) == played(wanted) != played(made)


def test_a_recorded_rate_stays_what_it_was_under_another_bandwidth():
    Path("rates.toml").write_text(RATE_TRACE)
    cli.underlay("sim", "rates.toml", "--no-compile", "--out", "run")
    changed = underlay.load_scenario("run", {"radio.bandwidth_mhz": 5})
    [found] = underlay.simulate(changed, compile=False).summary.users
    assert found.throughput * 1500 * 8 / 10 == 4800  # kbit/s


def test_another_column_needs_the_original_file():
    underlay.simulate(measured(), out="run", compile=False)
    other = {"user.1.direct.column": "cqi"}
    with pytest.raises(underlay.InputError, match="another 'column', also set 'file'"):
        underlay.load_scenario("run", other)
    found = underlay.load_scenario("run", other | {"user.1.direct.file": "../log.csv"})
    assert played(found) == played(underlay.change_scenario(measured(), other))


def test_a_folder_keeps_only_the_rows_and_columns_that_were_taken():
    rows = (f"{row % 100},{row},{'padding' * 20}" for row in range(5000))
    Path("log.csv").write_text("\n".join(["cell,gain,remark", *rows]))
    direct = trace("gain", unit="linear", where={"cell": 7})
    underlay.simulate(scenario(user(count=3, direct=direct), slots=5), out="run", compile=False)
    [stored] = Path("run/inputs").iterdir()
    assert stored.stat().st_size < 1000
    assert underlay.load_scenario("run").users[2].direct.samples.values[:2].tolist() == [7, 107]


@pytest.mark.parametrize("source", [{"file": "link.up"}, {"values": [1, 2]}])
def test_a_damaged_copy_is_refused(source):
    direct = {"model": "trace", "unit": "linear"} | source
    made = scenario(user(direct=direct, interference=STEADY), slots=5)
    underlay.simulate(made, out="run", compile=False)
    [stored] = Path("run/inputs").iterdir()
    stored.write_bytes(stored.read_bytes()[:-8] + bytes(8))
    assert f"{stored.name} is damaged" in cli.underlay("sim", "run", code=2).stderr
