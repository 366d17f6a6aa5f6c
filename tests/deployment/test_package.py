"""Every command, from an installation outside the checkout."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import underlay
from tests.support.scenarios import ROOT, paper
from underlay_core.scenario.loading import bundled_scenarios

pytestmark = [pytest.mark.package, pytest.mark.timeout(1200)]


def the_wheel():
    subprocess.run([sys.executable, "-m", "build", "--outdir", "dist", ROOT], check=True)
    [wheel] = Path("dist").glob("*.whl")
    return wheel.absolute().as_uri()


def a_git_url():
    """Of the files as they are now, committed or not."""
    shutil.copytree(ROOT, "origin", ignore=shutil.ignore_patterns(".*", "runs", "__pycache__"))
    git = ("git", "-c", "user.name=t", "-c", "user.email=t@example.com")
    for step in (["init", "-q"], ["add", "."], ["commit", "-qm", "-"]):
        subprocess.run([*git, *step], cwd="origin", check=True)
    return f"git+file://localhost{Path('origin').absolute()}"


@pytest.mark.parametrize("source", [the_wheel, a_git_url])
def test_an_installation_runs_every_command_and_bundled_scenario(lab, source):
    subprocess.run([sys.executable, "-m", "venv", "env"], check=True)
    pip = ("env/bin/pip", "install", "-q", "-c", ROOT / "constraints.txt")
    subprocess.run([*pip, f"underlay[learn] @ {source()}"], check=True)

    def installed(*arguments):
        return lab.start("env/bin/underlay", *arguments, env={"PYTHONPATH": ""})

    place = ("--basestation", lab.station_address)
    sniffer = installed("sniff", *place, "--count", 5).wait_for("waiting")
    monitor = installed("monitor", *place, "--bind", f"127.0.0.1:{lab.spare_port}", "--linger", 0.5)
    monitor.wait_for("waiting")
    for node in (*lab.network("paper", "--slots", 3000), sniffer, monitor):
        node.finish()
    assert len(sniffer.stdout.splitlines()) == 5

    short = ("paper", "--slots", 2000)
    digest = underlay.simulate(paper(2000)).summary.digest
    for command in (("run", *short, "--out", "net"), ("sim", *short)):
        assert json.loads(installed(*command, "--json").finish().stdout)["digest"] == digest
    for command in (
        ("check", "voice-and-video"),
        ("export", "net"),
        ("report", "net"),
        ("keys", "keys"),
        ("sweep", *short, "--vary", "policy.V=1,10"),
        ("compare", *short, "--policy", "doic"),
        ("capacity", *short),
        ("paper", "--slots", 10_000, "--seeds", 1),
    ):
        assert installed(*command).finish(timeout=600).stdout

    for name in bundled_scenarios():
        installed("check", name).finish()
        if name == "tunnel":  # it needs network namespaces, and has a test under Compose
            continue
        is_live = underlay.load_scenario(name).has_live_traffic
        brief = (name, "--slots", 100, "--set", "warmup=0", "--json")
        live = ("--realtime", "--set", f"user.1.traffic.listen=127.0.0.1:{lab.spare_port}")
        ran = installed("run", *brief, "--su-processes", 2, *live * is_live).finish()
        assert json.loads(ran.stdout)["slots"] == 100
        if not is_live:
            simulated = installed("sim", *brief, "--no-compile").finish()
            assert json.loads(ran.stdout)["digest"] == json.loads(simulated.stdout)["digest"]

    learning = "import underlay; underlay.make_env('cell', compile=False).reset()"
    lab.start("env/bin/python", "-c", learning, env={"PYTHONPATH": ""}).finish()
