"""The guides to scenarios run as they are written, and give what they say."""

import csv
import math
import re
import runpy
import shlex
import tomllib
from pathlib import Path

import pytest
from scipy.special import exp1

import underlay
from tests.support import cli
from tests.support.scenarios import ROOT


def text(page):
    return (ROOT / "docs/guides" / page).read_text(encoding="utf-8")


def commands(page):
    lines = "".join(re.findall(r"```sh\n(.*?)```", text(page), re.DOTALL)).splitlines()
    return [shlex.split(line, comments=True) for line in lines]


def follow(page):
    """Save the page's files and run its commands. Give what each `underlay` printed."""
    for name, content in re.findall(r"Save this as `(.*?)`.*?```\w+\n(.*?)```", text(page), re.S):
        Path(name).write_text(content, encoding="utf-8")
    said = []
    for program, *arguments in commands(page):
        if program == "python":
            runpy.run_path(*arguments)
        else:
            said.append(cli.underlay(*arguments).stdout)
    return said


def rows(path):
    return list(csv.DictReader(Path(path).read_text(encoding="utf-8").splitlines()))


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [
        "scenarios.md",
        "channels.md",
        "units.md",
        "deadlines.md",
        "sensing.md",
        "mobility.md",
    ],
)
def test_a_guides_commands_run(page):
    assert len(follow(page)) >= 2


def test_the_models_on_the_scenario_page_are_valid():
    fading, _, traffic = text("scenarios.md").partition("## Choose the traffic")
    for key, part in (("user.direct", fading), ("user.traffic", traffic)):
        tables = re.findall(r"\| `(\{ model.*\})` \|", part)
        assert len(tables) >= 5
        for table in tables:
            underlay.load_scenario("paper", {key: tomllib.loads(f"it = {table}")["it"]})


@pytest.mark.slow
def test_a_recording_becomes_two_channels_in_dbm():
    *_, checked, simulated = follow("traces.md")
    summary = underlay.open_run("band").summary
    assert [channel.active_slots for channel in summary.channels] == [90_000, 180_000]
    assert [channel.max_interference_dbm for channel in summary.channels] == pytest.approx(
        [-115, -120]
    )
    assert [user.verdict for user in summary.users] == ["met", "met"]
    assert "30%" in checked and "60%" in checked and "dBm" in simulated and summary.is_protected


@pytest.mark.slow
def test_the_power_budget_is_swept_and_saving_beats_a_constant_power():
    follow("power-budget.md")
    found = {
        (row["policy"], float(row["user.mean_power_limit"])): float(row["throughput"]) / 1000
        for row in rows("budget/sweep.csv")
    }
    for budget in (0.1, 0.5, 2):
        constant = math.exp(1 / budget) * exp1(1 / budget)  # E[ln(1 + budget · gain)]
        assert found["max-weight", budget] == pytest.approx(constant, rel=0.03)
        assert found["channel-aware", budget] > 1.05 * constant
    rates = [float(row["throughput_kbps"]) for row in rows("dbm/sweep.csv")]
    assert len(set(rates)) == 4 and rates == sorted(rates)
    assert Path("budget/sweep.png").exists()


GALLERY = [command for command in commands("textbook.md") if "--out" in command]


def test_the_gallery_has_a_command_and_a_picture_for_each_problem_of_the_table():
    page = text("textbook.md")
    tabled = set(re.findall(r"\| `underlay \w+ ([\w-]+)", page))
    assert (
        tabled == {command[2] for command in GALLERY} == set(re.findall(r"([\w-]+)\.png\)", page))
    )


@pytest.mark.slow
@pytest.mark.parametrize("command", GALLERY, ids=lambda command: command[2])
def test_a_command_of_the_gallery_draws_its_plot(command):
    shorter = list(command[1:])
    shorter[shorter.index("--slots") + 1] = "3000"
    cli.underlay(*shorter)
    assert Path(command[-1], f"{command[1]}.png").stat().st_size > 10_000
