"""What the keys of a trace do. None is accepted and then ignored without a note."""

import io

import dpkt
import numpy as np
import pytest

import underlay
from tests.support.scenarios import STEADY, assert_same_run, scenario, user
from tests.support.traces import activity, gains, saved, times, traffic, workbook
from underlay_core.model.fading import GainTrace
from underlay_core.model.primary import ActivityTrace
from underlay_core.model.radio import capacity
from underlay_core.model.streams import Purpose, Stream
from underlay_core.model.traffic import ArrivalTrace
from underlay_core.scenario.notes import notes_on

NUMBERS = [1, 5, 7, 20]
KEYS = {
    "column": "other",
    "where": {"1": 7},
    "delimiter": ";",
    "decimal": ",",
    "skip_lines": 1,
    "sheet": "other",
    "variable": "other",
    "transpose": True,
    "missing": 5,
    "day_first": True,
    "unit": "ms",
    "size_column": "other",
    "size_unit": "bits",
    "sizes": [3000] * 4,
    "flow": {"protocol": "tcp"},
    "start": -1,
    "speed": 2,
    "repeat": True,
    "period": 50,
    "rate": 7,
    "sort": True,
    "offset_db": 3,
    "mean": 3,
    "mean_db": 3,
    "hold": 2,
    "threshold": 0.5,
    "frequency_mhz": [100.4, 100.6],
    "invert": True,
    "gaps": True,
    "scale": 2,
    "time_column": "other",
    "time_unit": "ms",
}


def capture():
    writer = dpkt.pcap.Writer(file := io.BytesIO())
    for second in NUMBERS:
        packet = dpkt.ip.IP(p=17, data=dpkt.udp.UDP())
        writer.writepkt(dpkt.ethernet.Ethernet(data=packet), ts=second)
    return file.getvalue()


TEXT = "1\n5\n7\n20\n"
SWEEP = "".join(
    f"2025-03-14, 08:30:0{at}, 100000000, 101000000, 500000.00, 8, {level}, -9\n"
    for at, level in enumerate(NUMBERS)
)
FILES = {
    "text": lambda: (TEXT, {}),
    "workbook": lambda: (workbook(only=[[number] for number in NUMBERS]), {}),
    "npy": lambda: (saved(np.save, NUMBERS), {}),
    "npz": lambda: (saved(np.savez, own=NUMBERS), {"column": "own"}),
    "values": lambda: ("", {"file": "'values'", "values": NUMBERS}),
    "dates": lambda: ("".join(f"2025-03-14 08:30:{second:02}\n" for second in NUMBERS), {}),
    "capture": lambda: (capture(), {}),
    "sweep": lambda: (SWEEP, {"frequency_mhz": [100, 100.6]}),
}
USES = {
    GainTrace: (gains, {}, ()),
    ArrivalTrace: (traffic, {"unit": "s"}, ("dates", "capture")),
    ActivityTrace: (activity, {"threshold": 3}, ("sweep",)),
}
# These say how to read a file that is unclear, and the files here are clear.
OF_UNCLEAR_FILES = {
    "delimiter": {"text", "dates"},
    "decimal": {"text", "dates", "workbook", "sweep", "values"},
    "day_first": {"text", "dates", "workbook", "sweep", "values"},
    "column": {"npy"},
    "variable": {"npz"},
    "transpose": {"npy", "npz"},
    "missing": {"dates", "sweep"},
    "sort": FILES.keys(),
}


def played(trace):
    stream = Stream(1, 1, Purpose.DIRECT)
    if isinstance(trace, ArrivalTrace):
        return times(trace), trace.rate
    if isinstance(trace, GainTrace):
        return trace.gains(stream, 0, 10).tolist()
    return trace.states(stream, 0).tolist()


@pytest.mark.parametrize(
    ("kind", "form"),
    [(kind, form) for kind in USES for form in (*list(FILES)[:5], *USES[kind][2])],
)
def test_every_key_changes_the_trace_or_gets_a_note_or_is_refused(kind, form):
    (read, needed, _), (content, keys) = USES[kind], FILES[form]()
    plain = played(read(content, **needed | keys))
    for key in set(kind.__struct_fields__) - {"file", "values", "loaded"}:
        value = "db" if (kind, key) == (GainTrace, "unit") else KEYS[key]
        try:
            trace = read(content, **needed | keys | {key: value})
        except underlay.InputError:
            continue
        is_noted = any(f"'{key}'" in note for note in trace.reading.notes)
        assert is_noted or played(trace) != plain or form in OF_UNCLEAR_FILES.get(key, ()), key


def test_a_run_folders_own_keys_get_no_note():
    settings = user(traffic={"model": "trace", "values": [0, 40], "unit": "slots"})
    underlay.simulate(scenario(settings, slots=50), out="run", compile=False)
    assert not list(notes_on(underlay.load_scenario("run")))


def test_a_name_cannot_choose_the_sizes_of_an_array_without_names():
    with pytest.raises(underlay.InputError, match="no names"):
        traffic(saved(np.save, NUMBERS), unit="s", size_column="bytes")


def test_invert_says_that_1_means_free():
    assert activity("1\n1\n0\n", invert=True).samples.values.tolist() == [0, 0, 1]
    assert activity("-90\n-50\n", threshold=-70, invert=True).samples.values.tolist() == [1, 0]


def test_sizes_may_be_bits():
    found = traffic(
        "0 24000\n10 12001\n20 9\n", column=1, size_column=2, size_unit="bits", unit="ms"
    )
    assert times(found) == [0, 0, 1, 1, 2]


@pytest.mark.parametrize(
    ("content", "hold", "expected"),
    [("1.2\n0\n3.6\n", 2, [1, 1, 0, 0, 3, 3]), ("0.6\n3\n", 4, [1, 0, 1, 0, 3, 2, 3, 2])],
)
def test_a_rate_in_mbps_is_what_full_power_carries(content, hold, expected):
    found = played(gains(content, unit="mbps", hold=hold))[: 2 * len(expected)]
    assert [capacity(10, gain, 1, 10) for gain in found] == 2 * expected


@pytest.mark.parametrize("radio", [{}, {"bandwidth_mhz": 1}])
def test_a_rate_of_no_whole_packets_keeps_its_mean_also_in_a_run_folder(radio):
    direct = {"model": "trace", "values": [1.56], "unit": "mbps", "hold": 3}
    full = {"model": "poisson", "rate": 30}
    busy = user(direct=direct, interference=STEADY | {"mean": 0}, traffic=full)
    run = underlay.simulate(scenario(busy, slots=101, radio=radio), out="run", compile=False)
    assert run.slots["sent"].sum() == 130
    assert_same_run(run, underlay.simulate("run", record=True, compile=False))


@pytest.mark.parametrize(
    "form",
    ["20250506{}", "20250506{}.250", "20250506{}250", "20250506T{}Z", "-0700:20250506{}.250"],
)
@pytest.mark.parametrize("unit", [{}, {"unit": "s"}, {"unit": "ms"}])
def test_packed_dates_have_minutes_of_60_seconds(form, unit):
    rows = "".join(f"{form.format(time)},10.0.0.1,5001\n" for time in ("085959", "090001"))
    assert times(traffic(rows, column=1, **unit)) == [0, 200]


def test_packed_dates_keep_their_fractions_and_may_be_in_an_array():
    assert times(traffic("20250506085959.971\n20250506090000.001\n")) == [0, 3]
    assert times(traffic(saved(np.save, [20250506085959, 20250506090001]))) == [0, 200]


def test_start_may_be_a_packed_date_too():
    assert times(traffic("20250506090001\n", unit="s", start=20250506085959)) == [200]


def test_digits_that_may_be_no_date_are_not_taken_for_one():
    uptime = traffic("20250506085959\n20250516085959\n", unit="us", start=20250506085959)
    assert times(uptime) == [0, 1000]
    with pytest.raises(underlay.InputError, match="spreadsheet"):
        traffic("2.02505E+13\n2.02505E+13\n", unit="s")


@pytest.mark.parametrize(
    "content",
    ['{\n\t"start": 0,\n\t"bytes": 9\n}', '{"t": [1, 2]}', '{"t": 1}\n{"t": 2}\n', "[1, 2.5]\n"],
)
def test_json_is_refused_with_the_way_to_hand_its_numbers_over(content):
    with pytest.raises(underlay.InputError, match=r"is JSON.*'values'"):
        traffic(content, unit="s")
