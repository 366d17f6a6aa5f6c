"""Input past a limit is refused by a process that may use only 1 GB and 10 s of a processor."""

import gzip
import io
import itertools
import json
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest

import underlay
from tests.support import cli
from tests.support.scenarios import paper, scenario, user
from underlay_core import limits

CAPPED = """
import resource
resource.setrlimit(resource.RLIMIT_DATA, (10**9, 10**9))
resource.setrlimit(resource.RLIMIT_CPU, (10, 10))
from underlay.cli import main
main()
"""
DOTTED = "a." * 20_000 + "a"
POISSON = 'traffic = { model = "poisson", rate = 0.1 }'
RAYLEIGH = 'direct = { model = "rayleigh", mean = 1 }'
PATH = json.dumps([[x, 1] for x in range(10_000)])
WALK = f'{{ model = "path", speed = 1, points = {PATH} }}'
CELL = """
direct = { model = "rayleigh" }
[radio]
bandwidth_mhz = 1
carrier_ghz = 1
max_power_dbm = 20
interference_limit_dbm = -100
path_loss = { model = "free-space" }
"""
MARKOV = f'{{ model = "markov", gains = {[1] * 64}, transitions = {[[1 / 64] * 64] * 64} }}'


def assert_refused(limit, *arguments):
    command = [sys.executable, "-c", CAPPED, *arguments]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 2, done.stderr[-500:]
    assert f"limit of {limit:,}" in done.stderr and len(done.stderr) < 500


def assert_file_refused(limit, *lines):
    Path("big.toml").write_text("\n".join(["[[user]]", *lines]))
    assert_refused(limit, "sim", "big.toml")


def assert_trace_refused(limit, file):
    trace = f'direct = {{ model = "trace", file = "{file}", unit = "linear" }}'
    assert_file_refused(limit, POISSON, trace)


@pytest.mark.parametrize(
    ("piece", "millions", "limit"),
    [
        (b"1\n", 126, limits.MAX_TRACE_LINES),
        (b"\r", 200, limits.MAX_TRACE_LINES),
        (b"1,", 60, limits.MAX_LINE_BYTES),
        (b"1\n", 1000, limits.MAX_TRACE_BYTES // limits.MIB),
    ],
)
@pytest.mark.slow
def test_a_small_gzip_of_a_huge_table_is_refused(piece, millions, limit):
    Path("big.gz").write_bytes(gzip.compress(piece * 10**6) * millions)
    assert_trace_refused(limit, "big.gz")


@pytest.mark.parametrize(("row", "times"), [("<row>", 3_000_000), ('<row r="200000000">', 1)])
def test_a_sheet_with_more_rows_than_excel_has_is_refused(row, times):
    book = openpyxl.Workbook()
    book.active["A1"] = 1
    book.save(saved := io.BytesIO())
    rows = (f"{row}<c><v>1</v></c></row>" * times + "</sheetData>").encode()
    with (
        zipfile.ZipFile(saved) as small,
        zipfile.ZipFile("big.xlsx", "w", 8, compresslevel=1) as big,
    ):
        for name in small.namelist():
            big.writestr(name, small.read(name).replace(b"</sheetData>", rows))
    assert_trace_refused(limits.MAX_SHEET_ROWS, "big.xlsx")


def test_no_trace_is_read_once_there_are_too_many_values():
    np.save("long.npy", np.ones(100_000))
    users = [
        user(direct={"model": "trace", "file": file, "unit": "linear"}, count=count)
        for file, count in (("long.npy", 121), ("missing.npy", 1))
    ]
    with pytest.raises(underlay.InputError, match=r"user 121: .* values in all traces"):
        scenario(*users)


@pytest.mark.parametrize(
    "text",
    [
        f"{DOTTED} = 1",
        " . ".join(['"a"', "'b'"] * 10_000) + " = 1",
        f"[policy.options.{DOTTED}]",
        "[policy.options]\nx = " + "[" * 400 + "]" * 400,
    ],
    ids=["key", "quoted", "header", "lists"],
)
def test_deep_nesting_in_a_file_is_refused(text):
    assert_file_refused(limits.MAX_NESTING, POISSON, RAYLEIGH, text)


@pytest.mark.parametrize("setting", ["policy.options.{}=1", "policy.options={{{}=1}}"])
def test_deep_nesting_in_a_setting_is_refused(setting):
    assert_refused(limits.MAX_NESTING, "check", "paper", "--set", setting.format(DOTTED))


@pytest.mark.parametrize(
    "traffic",
    [
        'model = "periodic", period = 1e6, packets = 100_000',
        'model = "on-off", rate = 1, mean_on = 1000, mean_off = 1e6',
    ],
)
def test_huge_bursts_of_many_users_are_refused(traffic):
    assert_file_refused(limits.MAX_BURSTS, "count = 2000", RAYLEIGH, f"traffic = {{ {traffic} }}")


@pytest.mark.parametrize(
    "keys", [f"direct = {MARKOV}", f"mobility = {WALK}{CELL}"], ids=["markov", "path"]
)
def test_a_large_table_for_each_of_many_users_is_refused(keys):
    assert_file_refused(limits.MAX_USER_VALUES, "count = 4096", POISSON, keys)


def test_a_change_that_makes_many_large_tables_is_refused():
    Path("one.toml").write_text(f"[[user]]\n{POISSON}\ndirect = {MARKOV}")
    many = "--set", "user.count=2000"
    assert_refused(limits.MAX_USER_VALUES, "check", "one.toml", *many)
    assert_refused(limits.MAX_USER_VALUES, "check", "paper", *many, f"--set=user.direct={MARKOV}")


@pytest.mark.parametrize(
    ("limit", "command"),
    [
        (limits.MAX_RUNS, "sweep paper --vary policy.V=1:1000 --seeds 100000"),
        (limits.MAX_RUNS, "sweep paper --vary policy.V=1:10000 --vary slots=1:10000"),
        (limits.MAX_RUNS, "paper --seeds 100000"),
        (limits.MAX_USER_RUNS, "sweep paper --vary policy.V=1:1000 --set user.count=1000"),
    ],
)
def test_a_huge_experiment_is_refused(limit, command):
    assert_refused(limit, *command.split())
    assert not Path("runs").exists()


def test_no_more_workers_are_made_than_there_are_runs():
    command = "sweep paper --slots 100 --vary policy.V=1 --seeds 1 --workers 1000000000 --json"
    assert cli.underlay(*command.split()).json


def test_a_sweep_over_endless_values_is_refused():
    with pytest.raises(underlay.InputError, match="limit of 100,000"):
        underlay.sweep(paper(), {"policy.V": itertools.count(1)})


def test_a_command_that_runs_out_of_memory_says_so(monkeypatch):
    monkeypatch.setattr("underlay.records.run.open_run", lambda folder: np.empty(2**60, np.int8))
    assert "the memory ran out" in cli.underlay("export", "run", code=1).stderr
