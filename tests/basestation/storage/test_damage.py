"""A folder that was edited or damaged is refused with the file's name."""

import shutil
from pathlib import Path

import pytest

import underlay
from basestation.storage import writer
from tests.support import cli
from tests.support.scenarios import ROOT, paper

POLICY = "from helper import USER\nfrom underlay import Policy\nclass Mine(Policy):\n"


@pytest.fixture
def folder(monkeypatch):
    """A run of a policy with a module of its own, whose record has several segments."""
    monkeypatch.setattr(writer, "SEGMENT_BYTES", 100_000)
    Path("helper.py").write_text("USER = 0\n")
    Path("mine.py").write_text(POLICY + "    def choose(self, slot):\n        return USER\n")
    underlay.simulate(paper(3000, policy="mine.py:Mine"), out="run", record=True, compile=False)
    return Path("run")


def zero_a_part(path):
    content = path.read_bytes()
    third = len(content) // 3
    path.write_bytes(content[:third] + bytes(third) + content[2 * third :])


def refusal(*command):
    return " ".join(cli.underlay(*command, code=2).stderr.split())


@pytest.mark.parametrize(
    ("pattern", "old", "new"),
    [
        ("scenario.toml", "seed = 1", "seed = 2"),
        ("inputs/*/mine.py", "return USER", "return 1"),
        ("inputs/*/helper.py", "0", "1"),
    ],
)
def test_an_edit_is_refused(folder, pattern, old, new):
    [path] = folder.glob(pattern)
    path.write_text(path.read_text().replace(old, new))
    assert str(path) in refusal("export", folder) and str(path) in refusal("report", folder)


@pytest.mark.parametrize("harm", [zero_a_part, Path.unlink, lambda path: path.write_bytes(b"")])
def test_damage_to_any_file_of_the_record_is_refused(folder, harm):
    paths = sorted(folder.glob("record/*"))
    assert len(paths) >= 6
    for path in paths:
        whole = path.read_bytes()
        harm(path)
        assert str(path) in refusal("export", folder)
        path.write_bytes(whole)
    cli.underlay("export", folder)


@pytest.mark.parametrize("pattern", ["record/*.slots", "record/*.packets", "inputs/*.npy"])
def test_damage_to_a_folder_of_the_first_release_is_refused(pattern):
    shutil.copytree(ROOT / "tests/fixtures/format-1/interrupted", "old")
    [path] = Path("old").glob(pattern)
    if path.suffix == ".npy":
        path.write_bytes(path.read_bytes()[:-8] + bytes(8))
    else:
        zero_a_part(path)
    assert str(path) in refusal("export", "old")
    assert str(path) in refusal("run", "--resume", "old")


def test_line_ends_of_windows_are_no_edit(folder):
    path = folder / "scenario.toml"
    path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))
    assert underlay.open_run(folder).summary.slots == 3000


def test_a_folder_repeats_with_the_modules_that_its_policy_imported(folder):
    Path("helper.py").write_text("USER = 1\n")
    repeat = underlay.simulate(folder, compile=False)
    assert repeat.summary.digest == underlay.open_run(folder).summary.digest
