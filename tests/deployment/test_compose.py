"""The Dockerfile and the compose files as they are, from a copy of the checkout.

COMPOSE chooses the tool (default docker-compose), and BASE_IMAGE a base that need not be made.
"""

import contextlib
import fcntl
import json
import os
import re
import shlex
import shutil
import signal
import stat
import subprocess
import tempfile
import time
import urllib.error
import urllib.request
import warnings
from pathlib import Path

import pytest

import underlay
from tests.support import cli
from tests.support.nodes import wait_until
from tests.support.programs import c_example
from tests.support.scenarios import ROOT, assert_equals_simulator

pytestmark = [pytest.mark.docker, pytest.mark.timeout(2400)]

PROJECT = f"underlay-test-{os.getpid()}"
OWNER = os.getuid() or 1234
# As they are in an archive that was unpacked on Windows. A clone has none, by .gitattributes.
WINDOWS_LINE_ENDS = ("Dockerfile", "docker/start_basestation.py", "scenarios/paper.toml")
TUNNEL = ("-f", "docker-compose.yml", "-f", "docker-compose.tun.yml")
NO_PROXY = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def output(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout.strip()


def inspect(container):
    return json.loads(output("docker", "inspect", container))[0]


def remove_networks(run, *arguments):
    """Runs a command that removes networks, and forgives the engine one that it miscounted.

    Docker can lose count of a network's endpoints, and then refuses to remove it until the daemon
    restarts. Such a network still works. One that is really in use is a failure.
    """
    try:
        run(*arguments)
    except AssertionError as error:
        stuck = re.search(r"network (\S+) (id \S+ )?has active endpoints", str(error))
        if not stuck or output("docker", "ps", "-aq", "--filter", f"network={stuck[1]}"):
            raise
        warnings.warn(f"Docker cannot remove the empty network {stuck[1]}", stacklevel=2)


@contextlib.contextmanager
def machine_to_ourselves():
    """Wait for the check that .ci/run has running beside this one, and hold back its next."""
    with Path(os.environ.get("MACHINE_LOCK", "machine.lock")).open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield


class Compose:
    def __init__(self, checkout, base_image, port):
        self.checkout = checkout
        self.tool = [*shlex.split(os.environ.get("COMPOSE", "docker-compose")), "-p", PROJECT]
        self.variables = {"BASE_IMAGE": base_image, "MONITOR_PORT": str(port), "PWD": str(checkout)}

    def __call__(self, *arguments):
        return output(*self.tool, *arguments, cwd=self.checkout, env=os.environ | self.variables)

    def up(self, lab, *arguments, files=(), runs=True, **variables):
        self.variables |= variables
        command = (*self.tool, *files, "up", *arguments)
        up = lab.start(*command, cwd=self.checkout, env=self.variables)

        def is_decided():
            """A node that gives up is restarted, so `up` itself goes on for many minutes."""
            signs = ("running from slot", ": error: ", "Traceback")
            return any(sign in up.log for sign in signs) or up.popen.poll() is not None

        wait_until(is_decided, timeout=900)
        assert ("running from slot" in up.log) == runs, up.log
        return up

    def run_briefly(self, lab, *arguments, **variables):
        """Run to the end, with the SUs started last, so that the monitor cannot miss the run."""
        self.variables |= variables
        self("up", "--detach", "basestation", "channel", "monitor")
        wait_until(self.is_monitored, "the monitor to hear the base station")
        return self.up(lab, *arguments).finish(timeout=600)

    def is_monitored(self):
        link = f"http://127.0.0.1:{self.variables['MONITOR_PORT']}/status.json"
        try:
            return json.load(NO_PROXY.open(link))["heard"]
        except OSError:
            return False

    def containers(self, *services):
        return self("ps", "-a", "-q", *services).split()

    @property
    def run_folder(self):
        [folder] = (self.checkout / "runs").iterdir()
        return folder

    def wait_for_progress(self):
        def saved():
            has_one = (self.run_folder / "checkpoint.msgpack.gz").exists()
            return underlay.open_run(self.run_folder).summary.slots if has_one else 0

        before = saved()
        wait_until(lambda: saved() > before, "progress")

    def exit_codes(self):
        containers = self.containers()
        wait_until(
            lambda: all(inspect(c)["State"]["Status"] == "exited" for c in containers), timeout=600
        )
        return [inspect(container)["State"]["ExitCode"] for container in containers]


@pytest.fixture(scope="module")
def image_and_checkout():
    base_image = os.environ.get("BASE_IMAGE") or output(ROOT / "docker/make-base-image")
    with tempfile.TemporaryDirectory() as scratch:
        checkout = Path(scratch, "underlay")
        ignored = shutil.ignore_patterns(".venv", ".git", "runs", "__pycache__", ".*_cache")
        shutil.copytree(ROOT, checkout, ignore=ignored)
        for name in WINDOWS_LINE_ENDS:
            (checkout / name).write_text((checkout / name).read_text(), newline="\r\n")
        os.chown(checkout, OWNER, -1)
        yield base_image, checkout
        remove_networks(Compose(checkout, base_image, 0), "down", "--rmi", "local")


@pytest.fixture
def compose(image_and_checkout, lab):
    base_image, checkout = image_and_checkout
    made = Compose(checkout, base_image, lab.spare_port)
    shutil.rmtree(checkout / "runs", ignore_errors=True)
    yield made
    remove_networks(made, "down", "--timeout", "1")


def test_up_runs_the_papers_scenario_as_the_simulator_does(compose, lab):
    up = compose.up(lab, MONITOR_HOSTS="lab.example")
    su = compose.containers("su")[0]
    output("docker", "pause", su)  # so that the run cannot end while we look at it
    for node in map(inspect, compose.containers("basestation", "channel", "su")):
        assert Path(f"/proc/{node['State']['Pid']}").stat().st_uid != 0
        assert not any(node["NetworkSettings"]["Ports"].values())
        [network] = node["NetworkSettings"]["Networks"]
        assert inspect(network)["Internal"]
    [[published]] = inspect(*compose.containers("monitor"))["NetworkSettings"]["Ports"].values()
    link = f"http://{published['HostIp']}:{published['HostPort']}/"
    assert link == f"http://127.0.0.1:{lab.spare_port}/"
    wait_until(lambda: link in up.log, "the link")
    wait_until(compose.is_monitored, "the monitor to hear the base station")
    assert b"underlay_slots_total" in NO_PROXY.open(f"{link}metrics").read()
    known = urllib.request.Request(link, headers={"Host": "lab.example"})
    assert NO_PROXY.open(known).status == 200
    with pytest.raises(urllib.error.HTTPError, match="400"):
        NO_PROXY.open(urllib.request.Request(link, headers={"Host": "elsewhere.example"}))

    output("docker", "unpause", su)
    up.finish(timeout=900)
    assert compose.exit_codes() == [0] * 5
    summary = underlay.open_run(compose.run_folder).summary
    assert summary.digest in up.log and "slots/s" in up.log
    assert {path.stat().st_uid for path in (compose.checkout / "runs").rglob("*")} == {OWNER}
    assert summary.users[0].mean_delay == pytest.approx(1.25, abs=0.02)
    assert summary.users[1].mean_delay == pytest.approx(2.66, abs=0.15)
    assert summary.interference.violations == 0
    assert_equals_simulator(compose.run_folder)
    print(f"digest {summary.digest}, delays {[user.mean_delay for user in summary.users]}")


@pytest.mark.parametrize(("name", "users"), [("interweave", 6), ("mean-limit", 2), ("cell", 6)])
def test_the_bundled_scenarios_with_channels(compose, lab, name, users):
    compose.run_briefly(lab, "--scale", f"su={users}", SCENARIO=name, OPTIONS="--slots 2000")
    assert compose.exit_codes() == [0] * (users + 3)
    assert_equals_simulator(compose.run_folder)


def test_eight_users_by_scaling(compose, lab):
    compose.run_briefly(lab, "--scale", "su=8", SCENARIO="eight-users", OPTIONS="--slots 3000")
    assert compose.exit_codes() == [0] * 11
    assert_equals_simulator(compose.run_folder)


def test_a_users_own_scenario_trace_and_policy(compose, lab):
    mine = compose.checkout / "my files"
    shutil.copytree(ROOT / "tests/fixtures/format-1", mine)
    shutil.copy(ROOT / "examples/drain_most.py", mine)
    files = {"SCENARIO": str(mine / "scenario.toml"), "POLICY": "drain_most.py:DrainMost"}
    compose.run_briefly(lab, SCENARIO_DIR="my files", OPTIONS="--slots 3000", **files)
    assert compose.exit_codes() == [0] * 5
    assert underlay.open_run(compose.run_folder).summary.policy == "drain_most.py:DrainMost"
    assert_equals_simulator(compose.run_folder)


def test_a_scheduler_in_c(compose, lab):
    mine = compose.checkout / "in c"
    mine.mkdir()
    c_example("-static", folder=mine)
    policy = 'name = "program"\ncommand = ["./max_weight"]\nfiles = ["max_weight"]'
    paper = (ROOT / "scenarios/paper.toml").read_text()
    (mine / "mine.toml").write_text(paper.replace('name = "doic"', policy))
    compose.run_briefly(lab, SCENARIO="in c/mine.toml", OPTIONS="--slots 3000")
    assert compose.exit_codes() == [0] * 5
    twin = underlay.simulate(compose.run_folder, policy="max-weight")
    assert underlay.open_run(compose.run_folder).summary.digest == twin.summary.digest


def test_the_examples_agent_with_its_weights(compose, lab):
    own = {"POLICY": "examples/learning/agent.py:Trained", "OPTIONS": "--slots 3000"}
    compose.run_briefly(lab, **own)
    assert "not kept" not in compose("logs")
    assert list(compose.run_folder.glob("inputs/*/agent.npz"))
    assert_equals_simulator(compose.run_folder)


def test_a_killed_container_and_a_cut_link_change_nothing(compose, lab):
    compose.up(lab, POLICY="tests/support/held.py:Held", OPTIONS="--slots 10000")
    [station], [channel] = compose.containers("basestation"), compose.containers("channel")
    compose.wait_for_progress()
    os.kill(inspect(station)["State"]["Pid"], signal.SIGKILL)  # `docker kill` would count as a stop
    wait_until(lambda: inspect(station)["RestartCount"] == 1, "Docker to restart it")

    for container, alias, name in (
        (compose.containers("su")[0], "su", "user"),
        (channel, "channel", "the channel"),
    ):
        compose.wait_for_progress()
        [network] = inspect(container)["NetworkSettings"]["Networks"]
        since = str(time.time())
        output("docker", "network", "disconnect", network, container)
        logs = ("sh", "-c", f"docker logs --since {since} {station} 2>&1")
        wait_until(lambda: output(*logs).count(f"waiting for {name}") >= 2, "a complaint")  # noqa: B023
        output("docker", "network", "connect", "--alias", alias, network, container)
    output("docker", "exec", station, "touch", "/out/let-go")
    assert compose.exit_codes() == [0] * 5
    assert_equals_simulator(compose.run_folder)


def test_stop_needs_no_kill_and_leaves_a_summary(compose, lab):
    compose.up(lab, OPTIONS="--slots endless")
    compose("stop")
    assert set(compose.exit_codes()) <= {0, 130}
    assert underlay.open_run(compose.run_folder).summary.status == "interrupted"


def test_a_wrong_scenario_is_told_once(compose, lab):
    up = compose.up(lab, runs=False, SCENARIO="papr")
    [station] = compose.containers("basestation")
    wait_until(lambda: inspect(station)["State"]["Status"] == "exited", "the last restart")
    assert (inspect(station)["RestartCount"], inspect(station)["State"]["ExitCode"]) == (5, 2)
    assert output("sh", "-c", f"docker logs {station} 2>&1").count("Did you mean 'paper'") == 1
    up.kill()


def test_ping_and_iperf3_cross_the_tunnel_on_a_host_whose_device_is_roots_alone(compose, lab):
    device, files = lab.folder / "tun", TUNNEL
    if os.getuid() == 0:
        os.mknod(device, 0o600 | stat.S_IFCHR, Path("/dev/net/tun").stat().st_rdev)
        mapped = {"devices": [f"{device}:/dev/net/tun"]}
        Path("strict.json").write_text(
            json.dumps({"services": {"basestation": mapped, "su": mapped}})
        )
        files += ("-f", lab.folder / "strict.json")
    compose(*files, "build")
    with machine_to_ourselves():
        compose.up(lab, files=files)
        [station], [su] = compose.containers("basestation"), compose.containers("su")
        pinged = output("docker", "exec", su, "ping", "-c", "20", "-i", "0.2", "10.77.0.1")
        server = lab.start(
            "docker", "exec", station, "iperf3", "-s", "-1", "-B", "10.77.0.1", "--forceflush"
        )
        wait_until(lambda: "listening" in server.stdout, "iperf3")
        flood = ("-c", "10.77.0.1", "-u", "-b", "16M", "-l", "1400", "-t", "15", "--json")
        flooded = output("docker", "exec", su, "iperf3", *flood)

    assert os.getuid() or (device.stat().st_uid, stat.S_IMODE(device.stat().st_mode)) == (0, 0o600)
    assert " 0% packet loss" in pinged
    received = json.loads(flooded)["end"]["sum_received"]
    [user] = cli.underlay("check", "tunnel", "--json").json["users"]
    predicted = user["mean_capacity"] * 100 * 1400 * 8
    print(
        pinged.splitlines()[-1], f"goodput {received['bits_per_second']:,.0f} of {predicted:,.0f}"
    )
    assert received["bits_per_second"] == pytest.approx(predicted, rel=0.1)


def test_hosts_that_each_hold_only_their_own_secret_key(image_and_checkout, lab):
    base_image, checkout = image_and_checkout
    output(
        "docker", "build", "-q", "-t", PROJECT, "--build-arg", f"BASE_IMAGE={base_image}", checkout
    )
    output("docker", "network", "create", "--internal", PROJECT)
    cli.underlay("keys", "keys")
    joining = ("--basestation", f"tcp://{PROJECT}-basestation:5550")
    commands = {
        "su": ("su_node", *joining, "--channel", f"tcp://{PROJECT}-channel:5560", "--id", "1-2"),
        "channel": ("channel_emu", *joining, "--bind", "tcp://0.0.0.0:5560"),
        "basestation": (
            "basestation",
            "paper",
            "--slots",
            2000,
            "--json",
            "--bind",
            "tcp://0.0.0.0:5550",
        ),
    }
    nodes = []
    try:
        for role, command in commands.items():
            shutil.copytree("keys", role, ignore=shutil.ignore_patterns("*_secret"))
            shutil.copy(f"keys/{role}.key_secret", role)
            host = ("--name", f"{PROJECT}-{role}", "--network", PROJECT, "--user", os.getuid())
            start = ("docker", "run", *host, "-v", f"{Path(role).absolute()}:/keys:ro", PROJECT)
            nodes.append(lab.start(*start, "python", "-m", *command, "--keys", "/keys"))
        for node in nodes:
            node.finish()
    finally:
        output("docker", "rm", "-f", *(f"{PROJECT}-{role}" for role in commands))
        remove_networks(output, "docker", "network", "rm", PROJECT)
        output("docker", "rmi", "--no-prune", PROJECT)
    calm = underlay.simulate(underlay.load_scenario("paper", {"slots": 2000}))
    assert json.loads(nodes[-1].stdout)["digest"] == calm.summary.digest
