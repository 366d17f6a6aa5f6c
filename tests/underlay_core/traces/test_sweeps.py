"""Recordings of sweeps: where their bins lie, lost hops, and what spreadsheets do to them."""

import re

import numpy as np
import pytest

import underlay
from tests.support.traces import activity, workbook

BUSY = [0, 1, 0, 0, 1, 1, 0, 0]
SECONDS = {
    "one a sweep": lambda sweep, hop: f"{2 * sweep:02}.250000",
    "one a hop": lambda sweep, hop: f"{sweep:02}.{hop + 1}00000",
    "across sweeps": lambda sweep, hop: f"{(4 * sweep + hop) * 27 // 100:02}",
    "all alike": lambda sweep, hop: "00",
}


def rows(seconds="one a sweep", order=lambda sweep: (0, 2, 1, 3)):
    return [
        f"2025-03-14, 08:30:{SECONDS[seconds](sweep, at)}, {900 + 5 * hop}000000, "
        f"{905 + 5 * hop}000000, 2500000.00, 8" + f", {-35 if busy else -82}.25" * 2 + "\n"
        for sweep, busy in enumerate(BUSY)
        for at, hop in enumerate(order(sweep))
    ]


def states(content, megahertz=(900, 920)):
    if isinstance(content, list):
        content = "".join(content)
    return activity(content, frequency_mhz=megahertz, threshold=-60).samples.values.tolist()


@pytest.mark.parametrize("seconds", SECONDS)
def test_a_lost_or_cut_hop_leaves_every_sweep_in_its_place(seconds):
    whole = rows(seconds)
    for at in range(4, 9):
        for rest in ("", whole[at][:30] + "\n", whole[at][:-13] + "\n"):
            assert states([*whole[:at], rest, *whole[at + 1 :]]) == BUSY


@pytest.mark.parametrize("seconds", SECONDS)
@pytest.mark.parametrize("lost", [1, 2, 3])
def test_a_recording_may_begin_and_end_within_a_sweep(seconds, lost):
    assert states(rows(seconds)[lost:-lost]) == BUSY


@pytest.mark.parametrize("seconds", ["one a sweep", "one a hop"])
def test_hops_may_come_in_any_order(seconds):
    shuffled = np.random.default_rng(1).permutation
    assert states(rows(seconds, lambda sweep: shuffled(4))) == BUSY
    assert states(rows(seconds, lambda sweep: (0, 1, 3, 2) if sweep == 4 else range(4))) == BUSY


def test_stamps_part_two_sweeps_that_lost_the_hops_between_them():
    assert states(rows()[:2] + rows()[6:]) == BUSY
    assert states(sorted(rows(), key=lambda row: row.split(",")[2])) == BUSY


def test_what_a_sweep_lacks_is_told():
    content = "".join(rows()[:8] + rows()[9:])
    partly = activity(content, frequency_mhz=[900, 920], threshold=-60)
    assert "1 of its 8 sweeps, first at line 9" in partly.reading.notes[0]
    wholly = activity(content, frequency_mhz=[900, 905], threshold=-60).samples
    assert (wholly.gaps, wholly.values.tolist()) == (1, [0, 1, 1, 0, 1, 1, 0, 0])


def test_a_level_that_the_files_end_cuts_short_is_no_carrier():
    assert states("".join(rows())[:-5]) == BUSY


def german(text):
    return text.replace(", ", ";").replace(".", ",").replace("2025-03-14", "14.03.2025")


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text.replace(", ", "\t"),
        lambda text: text.replace(", ", " "),
        german,
        lambda text: german(text).replace("\n", ";;\n").encode("utf-16"),
        lambda text: re.sub(r"[^;\n]+", r'"\g<0>"', german(text)).replace(";", ","),
        lambda text: german(text).replace("000000;", ".000.000;"),
        lambda text: text.replace("2025-03-14,", "3/14/25"),
        lambda text: text.replace("2025-03-14", '"Mar 14, 2025"').replace(".250000", " AM"),
        lambda text: "Roof\ndate,time,low,high,step,samples,a,b\n\n" + text,
        lambda text: "".join(f"{at},{row}\n" for at, row in enumerate(text.splitlines())),
        lambda text: workbook(sweeps=[row.split(", ") for row in text.splitlines()]),
    ],
)
def test_a_recording_that_was_saved_again_reads_the_same(saved):
    assert states(saved("".join(rows()))) == BUSY


def test_frequencies_that_a_spreadsheet_rounded_are_refused():
    rounded = re.sub(r"9\d{8}", lambda hz: f"{int(hz[0]):.1E}", "".join(rows()))
    with pytest.raises(underlay.InputError, match="rounded"):
        states(rounded)


def row_of(tool, crop, carrier):
    """A hop of 64 bins of 25 kHz around 146 MHz, as each tool's source writes it."""
    centres = 146e6 + 25e3 * np.arange(-32, 32)
    skipped = int(64 * crop / 2) if tool == "rtl_power" else round(64 * crop / 2)
    centres = centres[skipped : 64 - skipped]
    levels = ["-20.00" if centre == carrier else "-80.00" for centre in centres]
    low, high = centres[0], centres[-1] + 25e3
    if tool == "rtl_power":
        half = int(64 * (1 - crop)) * 12_500
        low, high, levels = 146_000_000 - half, 146_000_000 + half, levels + levels[-1:]
    return f"2025-03-14, 08:30:00, {low}, {high}, 25000.00, 64, {', '.join(levels)}\n"


@pytest.mark.parametrize("tool", ["rtl_power", "soapy_power"])
@pytest.mark.parametrize("crop", [0, 0.2, 0.25, 0.3, 0.5])
def test_a_carrier_shows_in_its_own_channel_and_in_no_other(tool, crop):
    row = row_of(tool, crop, carrier=145.8e6)
    centres = (145.775, 145.8, 145.825)
    assert [states(row, [mhz - 0.0125, mhz + 0.0125]) for mhz in centres] == [[0], [1], [0]]


@pytest.mark.parametrize("time", ["08:30:00.123456", "08:30"])
def test_the_bins_of_hackrf_sweep_fill_their_hop(time):
    row = f"2025-03-14, {time}, 900000000, 905000000, 1000000.00, 20, -80, -80, -20, -80, -80\n"
    assert [states(row, [mhz, mhz + 1]) for mhz in (901, 902, 903)] == [[0], [1], [0]]
