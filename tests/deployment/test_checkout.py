"""What Compose needs of a checkout on hosts that cannot be had here."""

import importlib.util
import subprocess
import types
from pathlib import Path

import pytest
import yaml

from tests.support.scenarios import ROOT


@pytest.fixture
def start(monkeypatch):
    """The container's start script, with its mounts in the test's folder."""
    spec = importlib.util.spec_from_file_location("start", ROOT / "docker/start_basestation.py")
    spec.loader.exec_module(script := importlib.util.module_from_spec(spec))
    script.PROJECT, script.FILES = Path("project"), Path("files")
    for mount in (script.PROJECT, script.FILES):
        mount.mkdir()
        (mount / "mine.toml").touch()
    monkeypatch.setenv("HOST_PWD", "/home/zoe/underlay")
    monkeypatch.setenv("HOST_HOME", "/home/zoe")
    return script


def test_a_clone_on_windows_has_no_carriage_returns():
    git = ("git", "-c", "core.autocrlf=true", "-c", "user.name=t", "-c", "user.email=t@example.com")
    names = (".gitattributes", "docker/start_basestation.py", "docker/make-base-image", "Makefile")
    for name in names:
        Path("origin", name).parent.mkdir(parents=True, exist_ok=True)
        Path("origin", name).write_bytes((ROOT / name).read_bytes())
    for step in (
        ["init", "-q"],
        ["add", "."],
        ["commit", "-qm", "-"],
        ["clone", "-q", ".", "../clone"],
    ):
        subprocess.run([*git, *step], cwd="origin", check=True)
    assert [name for name in names if b"\r" in Path("clone", name).read_bytes()] == []


def test_every_volume_has_an_selinux_label_and_every_image_one_builder():
    services = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
    mounts = [mount for service in services.values() for mount in service.get("volumes", ())]
    assert mounts and all("z" in mount.rpartition(":")[2].split(",") for mount in mounts)
    tunnel = yaml.safe_load((ROOT / "docker-compose.tun.yml").read_text())["services"]
    assert len({service["image"] for service in tunnel.values()}) == len(tunnel)


@pytest.mark.parametrize(
    ("uid_map", "checkouts", "chosen"),
    [
        ("0 0 4294967295", 1000, 1000),
        ("0 0 4294967295", 0, 10001),
        ("0 1000 1\n1 100000 65536", 0, 0),  # rootless: this root is the host's user 1000
    ],
)
def test_the_base_station_runs_as_whoever_is_the_hosts_user(start, uid_map, checkouts, chosen):
    start.UID_MAP = Path("uid_map")
    start.UID_MAP.write_text(uid_map)
    ids = types.SimpleNamespace(st_uid=checkouts, st_gid=checkouts)
    start.PROJECT = types.SimpleNamespace(stat=lambda: ids)
    assert start.owner() == (chosen, chosen)


@pytest.mark.parametrize(
    ("scenario_dir", "file", "found"),
    [
        ("", "mine.toml", "project/mine.toml"),
        ("", "paper", "paper"),
        ("data", "paper", "paper"),
        ("data", "mine.toml", "files/mine.toml"),
        ("data", "own.py:Own", "files/own.py:Own"),
        ("./data/", "/home/zoe/underlay/data/mine.toml", "files/mine.toml"),
        ("../my data", "/home/zoe/my data/mine.toml", "files/mine.toml"),
        ("~/my data", "/home/zoe/my data/mine.toml", "files/mine.toml"),
        ("/home/zoe/my data", "~/my data/mine.toml", "files/mine.toml"),
    ],
)
def test_a_hosts_file_is_found_in_its_mount(start, monkeypatch, scenario_dir, file, found):
    monkeypatch.setenv("SCENARIO_DIR", scenario_dir)
    assert start.find(file) == found


def test_a_file_outside_the_mount_is_told_with_the_remedy(start, monkeypatch, capsys):
    monkeypatch.setenv("SCENARIO_DIR", "data")
    with pytest.raises(SystemExit, match="2"):
        start.find("~/my data/mine.toml")
    assert "Add SCENARIO_DIR='/home/zoe/my data'" in capsys.readouterr().err


def test_a_scenario_dir_that_is_a_file_is_told(start, monkeypatch, capsys):
    monkeypatch.setenv("SCENARIO_DIR", "mine.toml")
    start.FILES /= "mine.toml"
    with pytest.raises(SystemExit, match="2"):
        start.find("paper")
    assert "SCENARIO_DIR=mine.toml is not a folder" in capsys.readouterr().err
