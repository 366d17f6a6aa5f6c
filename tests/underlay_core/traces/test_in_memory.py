"""Traces that are given as arrays, lists or pandas columns."""

import datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import underlay
from tests.support.scenarios import ROOT, assert_same_run, paper, scenario, user
from tests.support.traces import times, write

GAINS = np.array([3.0, 9.0, 6.0])
DATES = pd.Series(pd.to_datetime("2025-03-30 00:59:59.97") + pd.to_timedelta([0, 30, 70], "ms"))


def trace(values, **keys):
    return {"model": "trace", "values": values, **keys}


def measured(**keys):
    settings = user(
        direct=trace(GAINS, unit="db"), traffic=trace(DATES, sizes=[100, 3000, 10], repeat=True)
    )
    return scenario(settings, channel=[{"primary": trace([True, False])}], slots=60, **keys)


@pytest.mark.parametrize(
    "values",
    [
        [2, None, 5],
        np.array([[2], [np.nan], [5]], dtype="f4"),
        np.ma.array([2, 99, 5], mask=[0, 1, 0]),
        pd.Series([2, pd.NA, 5], index=[7, 3, 1], dtype="Int64"),
        pd.Series([2, pd.NA, 5], dtype=object),
        pd.Series(["2", None, "5.0"]),
        pd.DataFrame({"gain": [2, 2, 5]}),
    ],
)
def test_gains_may_be_any_kind_of_column(values):
    direct = paper(user__direct=trace(values, unit="linear")).users[0].direct
    assert direct.samples.values.tolist() == [2, 2, 5]


@pytest.mark.parametrize(
    "values",
    [
        DATES,
        DATES.to_numpy(),
        DATES.tolist(),
        pd.DatetimeIndex(DATES),
        DATES.dt.tz_localize("UTC").dt.tz_convert("Europe/Berlin"),
        DATES.dt.tz_localize("UTC").dt.tz_convert("Europe/Berlin").tolist(),
        DATES.astype(str),
    ],
)
def test_dates_count_from_the_first(values):
    assert times(paper(user__traffic=trace(values)).users[0].traffic) == [0, 3, 7]


def test_durations_and_numbers_count_from_0():
    for given in (
        trace(pd.to_timedelta([30, 70], "ms")),
        trace([datetime.timedelta(milliseconds=ms) for ms in (30, 70)]),
        trace(np.array([0.03, 0.07], dtype="f4"), unit="s"),
    ):
        assert times(paper(user__traffic=given).users[0].traffic) == [3, 7]


def test_values_give_the_run_of_a_file_and_a_folder_that_repeats_it():
    run = underlay.simulate(measured(), out="run", record=True, compile=False)
    assert run.scenario.users[0].traffic.samples.values.tolist() == [0, 3, 3, 7]
    assert_same_run(run, underlay.simulate("run", record=True, compile=False))
    write("3\n9\n6\n")
    from_file = underlay.change_scenario(measured(), {"user.direct.file": "trace.csv"})
    assert_same_run(run, underlay.simulate(from_file, record=True, compile=False))
    assert underlay.change_scenario(from_file, {"user.direct.values": GAINS}) == measured()


def test_a_change_reads_the_values_again_as_they_were_given():
    gains = GAINS.copy()
    first = scenario(user(direct=trace(gains, unit="linear"), traffic=trace(DATES)))
    gains[:] = 0
    changed = underlay.change_scenario(first, {"radio.slot_ms": 5, "user.count": 2})
    assert times(changed.users[1].traffic) == [0, 6, 14]
    assert changed.users[1].direct.samples.values.tolist() == [3, 9, 6]
    assert "values = (3 of them)" in changed._repr_html_()


def test_values_go_with_physical_units_and_with_a_list_of_links():
    links = [trace(GAINS - 100 - shift, unit="db") for shift in (0, 10)]
    settings = user(direct=links, traffic=trace(DATES, kbps=100))
    built = scenario(settings, radio={"bandwidth_mhz": 1}, channel=[{"count": 2}])
    direct = underlay.change_scenario(built, {"seed": 2}).users[0].direct
    assert 10 * np.log10(direct[1].samples.values) == pytest.approx([7, 13, 10])


def test_a_scenario_file_may_list_values():
    Path("listed.toml").write_text(
        """[[user]]
        delay_bound = 3
        traffic = { model = "trace", values = [0, 30], unit = "ms" }
        direct = { model = "constant", mean = 1 }
        interference = { model = "constant", mean = 1 }"""
    )
    assert times(underlay.load_scenario("listed.toml").users[0].traffic) == [0, 3]


def test_the_example_in_the_docs_runs():
    page = (ROOT / "docs/guides/traces.md").read_text(encoding="utf-8")
    exec(page.rpartition("```python\n")[2].partition("```")[0], names := {})
    assert names["weaker"].users[0].direct.samples.values[0] == 1


@pytest.mark.slow
def test_values_reach_the_nodes_and_the_workers_of_a_sweep():
    alone = underlay.simulate(measured(), compile=False).summary
    assert underlay.run_network(measured(), out="run").summary.digest == alone.digest
    vary = {"user.direct.values": [pd.Series(GAINS), GAINS - 26]}
    same, weaker = underlay.sweep(measured(), vary, seeds=1, workers=2, out="sweep")
    assert same["mean_delay"] == alone.users[0].mean_delay < weaker["mean_delay"]


@pytest.mark.parametrize(
    ("given", "told"),
    [
        (trace([]), "has 0 values"),
        (trace("times.csv"), "must be an array"),
        (trace(np.ones((3, 2))), "Give one column"),
        (trace([[1], [2, 3]]), "cannot be made an array"),
        (trace([1, "x"]), "index 1: 'x' is not a number"),
        (trace([DATES[0], pd.NaT]), "index 1"),
        (trace(DATES, sizes=[1, 2]), "3 'values', but 2 'sizes'"),
        (trace(DATES, sizes=[1, -2, 3]), "index 1: a size"),
        (trace(DATES, size_column=2), "'size_column' does not apply.*sizes"),
        (trace(DATES, where={"1": 2}), "'where' does not apply"),
        (trace(DATES, file="trace.csv"), "exactly one of 'file' and 'values'"),
        ({"model": "trace"}, "exactly one of 'file' and 'values'"),
    ],
)
def test_wrong_values_are_refused_with_their_place(given, told):
    with pytest.raises(underlay.InputError, match=told):
        paper(user__traffic=given)


def test_a_level_in_single_precision_is_not_above_a_threshold_that_it_equals():
    primary = trace(np.array([-70.1, -70.0], np.float32), threshold=-70.1)
    made = scenario(channel=[{"primary": primary}])
    assert made.channels[0].primary.samples.values.tolist() == [0, 1]
