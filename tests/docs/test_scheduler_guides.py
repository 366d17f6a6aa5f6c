"""The guides to policies, experiments, learning and the Python API do what they say."""

import json
import math
import re
import shlex
from pathlib import Path

import pytest

from tests.support.scenarios import ROOT, assert_equals_simulator

IN_PYTHON = "plain Python"


def text(page):
    return (ROOT / "docs/guides" / page).read_text(encoding="utf-8")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", text(page), re.DOTALL)


def save_files(page):
    """Save each file that the page tells its reader to save."""
    for name, content in re.findall(r"Save this as `(.*?)`.*?```\w+\n(.*?)```", text(page), re.S):
        Path(name).write_text(content)


def follow(lab, page, *options):
    """Save the page's files and run its commands, each with these further options."""
    save_files(page)
    commands = map(shlex.split, "".join(blocks(page, "sh")).splitlines())
    return [lab.underlay(*command[1:], *options).finish(timeout=200) for command in commands]


def numbers(table):
    return [float(number) for number in re.findall(r"\d+\.\d+", table)]


def results(lab, page):
    return [json.loads(done.stdout) for done in follow(lab, page, "--json")]


@pytest.mark.slow
def test_the_policy_page_leads_from_an_empty_file_to_a_comparison_with_doic(lab):
    simulated, on_sockets, compared, on_channels = follow(lab, "policies.md")
    assert Path("drain_most.py").read_text() == (ROOT / "examples/drain_most.py").read_text()
    for done in (simulated, on_sockets, compared):
        assert "drain_most.py:DrainMost" in done.stdout and IN_PYTHON not in done.stderr
    [network_run] = (path.parent for path in Path("runs").glob("*/record"))
    assert_equals_simulator(network_run)
    [shown] = blocks("policies.md", "text")
    assert numbers(shown) == pytest.approx(numbers(compared.stdout)[:10], rel=0.05)
    assert compared.stdout.index("DrainMost") < compared.stdout.index("doic")
    assert "protected" in on_channels.stdout and IN_PYTHON not in on_channels.stderr


@pytest.mark.slow
def test_the_policy_pages_assign_protects_the_primary_users(lab):
    save_files("policies.md")
    done = lab.underlay("sim", "interweave", "--policy", "cautious.py:Cautious", "--json").finish()
    summary = json.loads(done.stdout)
    assert [channel["protected"] for channel in summary["channels"]] == [True] * 4
    assert all(user["delivered"] > 0.9 * user["arrived"] for user in summary["users"])


@pytest.mark.slow
def test_the_speed_pages_policy_gives_the_same_result_compiled_and_in_python(lab):
    fast, slow = follow(lab, "policy-speed.md", "--json")
    assert json.loads(slow.stdout)["digest"] == json.loads(fast.stdout)["digest"]
    assert IN_PYTHON not in fast.stderr


@pytest.mark.slow
def test_a_policy_with_a_file_and_a_generator_repeats_from_its_folder(lab):
    first, again = results(lab, "policy-files.md")
    assert first["digest"] == again["digest"]
    assert len(list(Path("first").rglob("chances.txt"))) == 1


@pytest.mark.slow
def test_the_cost_pages_function_gives_the_runs_cost(lab):
    [summary] = results(lab, "costs.md")
    expected = sum(math.expm1(user["mean_delay"]) for user in summary["users"])
    assert summary["cost"] == pytest.approx(expected)


@pytest.mark.slow
def test_the_sweep_page_plots_throughput_against_a_power_budget(lab):
    _, budgets = follow(lab, "sweeps.md", "--json", "--slots=20000")
    assert len(Path("loads/sweep.csv").read_text().splitlines()) == 1 + 20 * 2
    throughputs = [row["throughput"] for row in json.loads(budgets.stdout)]
    assert len(set(throughputs)) == 5 and throughputs == sorted(throughputs)
    assert len(list(Path().rglob("sweep.png"))) == 2


@pytest.mark.slow
def test_the_learning_pages_examples_run(capsys):
    for source in blocks("learning.md", "python"):
        if "stable_baselines3" not in source:
            exec(source, {})
    assert capsys.readouterr().out


def test_the_python_pages_examples_run_one_after_another(capsys):
    exec("\n".join(blocks("python.md", "python")), {})
    printed = capsys.readouterr().out
    assert "interference_gain_2" in printed and "mean_delay" in printed
    assert Path("throughput.png").exists()
