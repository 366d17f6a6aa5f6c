"""Every command, from an installation outside the checkout."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

import underlay
from tests.support.scenarios import ROOT, paper

pytestmark = [pytest.mark.package, pytest.mark.timeout(1200)]


def test_the_wheel_runs_every_command(lab):
    subprocess.run([sys.executable, "-m", "build", "--outdir", "dist", ROOT], check=True)
    subprocess.run([sys.executable, "-m", "venv", "env"], check=True)
    [wheel] = Path("dist").glob("*.whl")
    subprocess.run(
        ["env/bin/pip", "install", "-q", "-c", ROOT / "constraints.txt", wheel], check=True
    )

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
