"""Has commit 8cc47bf write tests/fixtures/format-2, which `make test` holds today's code to.

Usage, from the checkout: .venv/released/8cc47bf/bin/python tests/released/make_fixtures.py NEW_DIR
"""

import json
import os
import subprocess
import sys
from pathlib import Path

import underlay
from basestation.scheduling.policies import BUILT_IN
from underlay.network.processes import free_ports

HERE = Path(__file__).resolve().parent
# The other two, `tunnel` and `voice-and-video`, carry real packets and so have no fixed digest.
BUNDLED = ("paper", "eight-users", "thirty-two-users", "interweave", "mean-limit", "cell")


def digest_of(scenario, policy):
    loaded = underlay.load_scenario(scenario, {"slots": 300})
    return underlay.simulate(loaded, policy=policy, compile=False).summary.digest


def run_on_network(program, out):
    port = free_ports(4)
    station, channel = f"tcp://127.0.0.1:{port}", f"tcp://127.0.0.1:{port + 3}"
    commands = [
        [*program, "scenario.toml", "--bind", station, "--out", out],
        ["-m", "channel_emu", "--basestation", station, "--bind", channel],
        ["-m", "su_node", "--basestation", station, "--channel", channel, "--id", "1-3"],
    ]
    for node in [subprocess.Popen([sys.executable, *command]) for command in commands]:
        node.wait()


Path(sys.argv[1]).mkdir()
os.chdir(sys.argv[1])

digests = {name: {policy: digest_of(name, policy) for policy in BUILT_IN} for name in BUNDLED}
Path("digests.json").write_text(json.dumps(digests, indent=2) + "\n")

Path("scenario.toml").write_text((HERE / "inputs/units.toml").read_text().replace("= 700", "= 100"))
run_on_network(["-m", "basestation"], "finished")
run_on_network([HERE / "interrupted_station.py", "60"], "interrupted")
