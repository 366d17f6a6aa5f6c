"""The tutorial and the guides run as they are written, and give what they say."""

import csv
import math
import re
import shutil
import subprocess
from pathlib import Path

import pytest
from scipy.special import exp1

import underlay
from tests.support import cli
from tests.support.pages import Page
from tests.support.programs import needs_c, needs_octave
from tests.support.scenarios import ROOT, assert_equals_simulator


def numbers(table):
    return [float(number) for number in re.findall(r"\d+\.\d+", table)]


@pytest.mark.slow
def test_the_tutorial_prints_the_figures_that_it_shows(lab):
    page = Page("start/tutorial.md")
    page.save_files()
    watch, *others = page.commands
    assert "the live page is at" in lab.underlay(*watch[1:], "--slots=3000").finish().log
    assert_equals_simulator(*Path("runs").iterdir())
    done = [getattr(lab, program)(*rest).finish(timeout=200) for program, *rest in others]
    printed = "".join(one.stdout for one in done)
    for figure in re.findall(r"\d+\.\d+(?: ± \S+)?", "".join(page.blocks("text"))):
        assert figure in printed
    assert Path("yard.png").stat().st_size > 10_000


def test_the_scenario_guide_ends_with_the_cost_of_its_own_function():
    *_, steep = Page("guides/scenarios.md").follow("--json", "--slots=5000")
    expected = sum(math.expm1(user["mean_delay"]) for user in steep.json["users"])
    assert steep.json["cost"] == pytest.approx(expected)


@pytest.mark.slow
def test_the_channel_guides_credit_protects_and_its_policy_finds_half_the_slots_free():
    said = Page("guides/channels.md").follow("--json")
    _, enforced, left, loyal = (one.json for one in said)
    assert enforced["channels"][0]["cut_by_mean_limit"] == pytest.approx(0.96, abs=0.01)
    assert [channel["protected"] for channel in left["channels"]] == [False, False]
    assert loyal["throughput"] == pytest.approx(0.5, abs=0.03)


def test_the_guide_to_units_gives_a_link_budget_and_a_report():
    checked, *_ = Page("guides/units.md").follow()
    assert "allowed" in checked.stdout and Path("walk/report.html").exists()


@pytest.mark.slow
def test_a_recording_becomes_two_channels_in_dbm():
    *_, checked, simulated = Page("guides/traces.md").follow()
    summary = underlay.open_run("band").summary
    assert [channel.active_slots for channel in summary.channels] == [90_000, 180_000]
    assert [channel.max_interference_dbm for channel in summary.channels] == pytest.approx(
        [-115, -120]
    )
    assert [user.verdict for user in summary.users] == ["met", "met"] and summary.is_protected
    assert "30%" in checked.stdout and "60%" in checked.stdout and "dBm" in simulated.stdout


@pytest.mark.slow
def test_saving_a_power_budget_beats_a_constant_power():
    Page("guides/textbook.md", "Plot throughput against a power budget").follow()
    found = {
        (row["policy"], float(row["user.mean_power_limit"])): float(row["throughput"]) / 1000
        for row in csv.DictReader(Path("budget/sweep.csv").read_text().splitlines())
    }
    for budget in (0.1, 0.5, 2):
        constant = math.exp(1 / budget) * exp1(1 / budget)  # E[ln(1 + budget · gain)]
        assert found["max-weight", budget] == pytest.approx(constant, rel=0.03)
        assert found["channel-aware", budget] > 1.05 * constant


@pytest.mark.slow
def test_each_sweep_of_a_textbook_problem_draws_its_plot():
    page = Page("guides/textbook.md", "Plot the others")
    said = page.follow("--slots=2000", "--seeds=1", "--workers=1")
    assert len(list(Path().rglob("sweep.png"))) == len(said) == 7


@pytest.mark.slow
def test_the_policy_guides_policies_beat_doic_protect_and_repeat():
    page = Page("guides/policies.md")
    page.save_files()
    comparing, *others = (command[1:] for command in page.commands)
    assert Path("drain_most.py").read_text() == (ROOT / "examples/drain_most.py").read_text()
    compared = cli.underlay(*comparing).stdout
    shown = numbers(page.blocks("text")[0])
    assert shown == pytest.approx(numbers(compared)[: len(shown)], rel=0.05)

    cautious, first, again = (cli.underlay(*command, "--json").json for command in others)
    assert [channel["protected"] for channel in cautious["channels"]] == [True] * 4
    assert all(user["delivered"] > 0.9 * user["arrived"] for user in cautious["users"])
    assert first["digest"] == again["digest"]
    assert len(list(Path("first").rglob("chances.txt"))) == 1


@pytest.mark.slow
@needs_octave
def test_the_function_for_octave_beats_doic():
    page = Page("guides/programs.md", "A function in MATLAB or Octave")
    assert page.blocks("matlab") == [(ROOT / "examples/programs/longest_wait.m").read_text()]
    _, compared = page.follow("--slots=10000")
    assert 0 < compared.stdout.index("longest_wait.m") < compared.stdout.index("doic")


@needs_c
def test_the_program_in_c_gives_the_digest_of_max_weight():
    shutil.copy(ROOT / "examples/programs/max_weight.c", ".")
    build, *commands = Page("guides/programs.md", "A program").commands
    subprocess.run(build, check=True)
    in_c, built_in = (cli.underlay(*one[1:], "--json", "--slots=2000").json for one in commands)
    assert in_c["digest"] == built_in["digest"]


@pytest.mark.slow
def test_the_experiments_run_and_write_their_tables():
    *_, checked = Page("guides/experiments.md").follow("--slots=5000")
    assert len(Path("loads/sweep.csv").read_text().splitlines()) == 1 + 20 * 2
    assert list(Path().rglob("compare.png")) and "capacity" in checked.stdout


@pytest.mark.slow
def test_the_learning_guides_examples_run(capsys):
    for source in Page("guides/learning.md").blocks("python"):
        if "stable_baselines3" not in source:
            exec(source, {})
    assert capsys.readouterr().out


@pytest.mark.slow
def test_the_python_guides_examples_run_one_after_another(capsys):
    exec("\n".join(Page("guides/python.md").blocks("python")), {})
    printed = capsys.readouterr().out
    assert "interference_gain_2" in printed and "mean_delay" in printed
    assert Path("throughput.png").exists()
