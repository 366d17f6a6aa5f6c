"""Every command, from an installation outside the checkout."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import underlay
from tests.support.environments import make_environment
from tests.support.held import HELD, let_go
from tests.support.scenarios import ROOT, paper
from underlay_core.scenario.loading import bundled_scenarios

pytestmark = [pytest.mark.package, pytest.mark.timeout(1200)]


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    """The wheel, built from the source archive."""
    folder = tmp_path_factory.mktemp("dist")
    build = (sys.executable, "-m", "build", "--installer", "uv")
    subprocess.run([*build, "--outdir", folder, ROOT], check=True)
    [built] = folder.glob("*.whl")
    return built


def a_git_url():
    """Of the files as they are now, committed or not."""
    shutil.copytree(ROOT, "origin", ignore=shutil.ignore_patterns(".*", "runs", "__pycache__"))
    git = ("git", "-c", "user.name=t", "-c", "user.email=t@example.com")
    for step in (["init", "-q"], ["add", "."], ["commit", "-qm", "-"]):
        subprocess.run([*git, *step], cwd="origin", check=True)
    return f"git+file://localhost{Path('origin').absolute()}"


def files_installed_by_pip(source, folder):
    """Return the contents of each file, but for the two that say where it was installed from."""
    pip = (sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--no-compile")
    subprocess.run([*pip, "--target", folder, f"underlay @ {source}"], check=True)
    return {
        path.relative_to(folder): path.read_bytes()
        for path in Path(folder).rglob("*")
        if path.is_file() and path.name not in ("direct_url.json", "RECORD")
    }


def test_a_git_url_installs_the_same_files_as_the_wheel(wheel):
    from_wheel = files_installed_by_pip(wheel.as_uri(), "from-wheel")
    assert Path("bin/underlay") in from_wheel
    assert files_installed_by_pip(a_git_url(), "from-git") == from_wheel


def test_the_wheel_runs_every_command_and_bundled_scenario(lab, wheel):
    pins = ("--constraint", ROOT / "constraints.txt")
    make_environment(sys.executable, *pins, f"underlay[learn] @ {wheel.as_uri()}")

    def installed(*arguments):
        return lab.start("env/bin/underlay", *arguments, env={"PYTHONPATH": ""})

    place = ("--basestation", lab.station_address)
    sniffer = installed("sniff", *place, "--count", 5).wait_for("waiting")
    monitor = installed("monitor", *place, "--bind", f"127.0.0.1:{lab.spare_port}", "--linger", 0.5)
    monitor.wait_for("waiting")
    nodes = lab.network("paper", "--slots", 3000, *HELD)
    assert len(sniffer.finish().stdout.splitlines()) == 5
    let_go()
    for node in (*nodes, monitor):
        node.finish()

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
