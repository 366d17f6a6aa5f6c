"""Recorded activity: columns, and the sweeps of rtl_power and hackrf_sweep."""

import gzip

import pytest

import underlay
from tests.support.traces import activity

# Two hops a sweep. rtl_power repeats its last bin.
RTL_POWER = """\
2024-03-04, 09:00:00, 100000000, 102000000, 1000000.00, 16, -50.0, -20.0, -20.0
2024-03-04, 09:00:00, 102000000, 104000000, 1000000.00, 16, -50.0, -50.0, -50.0
2024-03-04, 09:00:01, 100000000, 102000000, 1000000.00, 16, -50.0, -inf, -inf
2024-03-04, 09:00:01, 102000000, 104000000, 1000000.00, 16, -20.0, -50.0, -50.0
2024-03-04, 09:00:02, 100000000, 102000000, 1000000.00, 16, -20.0, -50.0, -50.0
2024-03-04, 09:00:02, 102000000, 104000000, 1000000.00, 16, -50.0, -20.0, -20.0
"""
# Its hops are out of order, and each has a time of its own.
HACKRF_SWEEP = "".join(
    f"2024-03-04, 09:00:0{sweep}.{hop:06}, {low}000000, {low + 5}000000, 1000000.00, 20, "
    + ", ".join("-30" if (sweep, low + at) in {(0, 2406), (1, 2411)} else "-70" for at in range(5))
    + "\n"
    for sweep in range(3)
    for hop, low in enumerate((2400, 2410, 2405, 2415))
)


def states(content, **keys):
    return activity(content, **keys).samples.values.tolist()


def test_a_column_holds_states_or_levels():
    assert states("busy\n0\n1\nNaN\n0\n") == [0, 1, 1, 0]
    assert states("-98\n-85\n-60\n", threshold=-85) == [0, 0, 1]


@pytest.mark.parametrize(
    "saved",
    [str, lambda text: "\ufeff" + text.replace("\n", "\r\n"), lambda t: gzip.compress(t.encode())],
    ids=["as written", "on Windows", "compressed"],
)
@pytest.mark.parametrize(
    ("content", "megahertz", "expected"),
    [
        (RTL_POWER, [100, 101], [0, 0, 1]),
        (RTL_POWER, [101, 103], [1, 1, 0]),
        (RTL_POWER, [102, 103], [0, 1, 0]),
        (
            RTL_POWER + "2024-03-04, 09:00:03, 100000000, 102000000, 1000000.00, 16, -2",
            [100, 102],
            [1, 0, 1],
        ),
        (HACKRF_SWEEP, [2403, 2412], [1, 1, 0]),
        (HACKRF_SWEEP, [2407, 2411], [0, 0, 0]),
    ],
    ids=["a bin", "two hops", "beside a repeated bin", "cut short", "three hops", "between"],
)
def test_a_channel_is_on_in_a_sweep_if_any_of_its_bins_is(saved, content, megahertz, expected):
    assert states(saved(content), frequency_mhz=megahertz, threshold=-40) == expected


@pytest.mark.parametrize(
    ("content", "keys", "told"),
    [
        ("0\n1\n", {"threshold": -80}, r"holds only 0 and 1"),
        ("-98\n-60\n", {}, r"-98 to -60.*'threshold'"),
        (RTL_POWER, {"threshold": -40}, r"frequency_mhz.*100 to 104 MHz"),
        (RTL_POWER, {"threshold": -40, "frequency_mhz": [103, 108]}, r"only 100 to 104 MHz"),
        (RTL_POWER, {"threshold": -40, "frequency_mhz": [102, 101]}, r"LOW below HIGH"),
        ("0\n1\n", {"frequency_mhz": [1, 2]}, r"'frequency_mhz' is for the files of rtl_power"),
    ],
)
def test_what_cannot_be_read_names_the_key(content, keys, told):
    with pytest.raises(underlay.InputError, match=told):
        states(content, **keys)


@pytest.mark.parametrize(
    ("text", "column"),
    [
        ("True\nFalse\nFalse\n", None),
        ("busy\nTRUE\nFALSE\nFALSE\n", None),
        ("busy\r\ntrue\r\nfalse\r\nfalse\r\n", "busy"),
        (",busy\n0,True\n1,False\n2,False\n", "busy"),
        ("slot,busy\n0,True\n1,False\n2,NaN\n", 2),
        ("0,True\n1,False\n2,False\n", 2),
    ],
)
def test_true_and_false_are_on_and_off(text, column):
    assert states(text, **({"column": column} if column else {})) == [1, 0, 0]
