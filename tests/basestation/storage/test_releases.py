"""The run folders of every release open and repeat.

Commit 6b4bcee wrote tests/fixtures/format-1, 8cc47bf format-2, and 35aba07 format-2-checkpoint-3.
"""

import json
import shutil
from pathlib import Path

import pytest

import underlay
from tests.support import cli
from tests.support.scenarios import ROOT, paper
from underlay_core.scenario.notes import notes_on

THIRD = "format-2-checkpoint-3"
RELEASES = ["format-1", "format-2", THIRD]
OTHER_DIGEST = "0" * 32


@pytest.fixture(autouse=True)
def _copy():
    shutil.copytree(ROOT / "tests/fixtures", ".", dirs_exist_ok=True)


def stored(folder):
    return json.loads(Path(folder, "summary.json").read_text())


def digest_of(source, **options):
    return underlay.simulate(source, compile=False, **options).summary.digest


@pytest.mark.parametrize("run", ["finished", "interrupted"])
@pytest.mark.parametrize("release", RELEASES)
def test_a_folder_opens_exports_and_reports(release, run):
    folder = Path(release, run)
    opened, then = underlay.open_run(folder), stored(folder)
    assert (opened.summary.digest, len(opened.slots)) == (
        then["digest"],
        then["slots"] * len(opened.scenario.channels),
    )
    cli.underlay("export", folder)
    assert len((folder / "slots.csv").read_text().splitlines()) == 1 + len(opened.slots)
    cli.underlay("report", folder)
    assert then["digest"] in (folder / "report.html").read_text()


@pytest.mark.parametrize("release", RELEASES)
def test_a_folder_repeats_and_so_does_its_repeat(release, caplog):
    sources = [f"{release}/{name}" for name in ("scenario.toml", "interrupted", "finished")]
    digests = {digest_of(source) for source in sources}
    digests |= {digest_of(sources[-1], out="again"), digest_of("again")}
    assert digests == {stored(sources[-1])["digest"]}
    assert json.loads(Path("again/run.json").read_text())["format"] == 3
    assert "digest" not in caplog.text and "no effect" not in caplog.text


def test_an_interrupted_run_of_the_third_release_resumes(lab):
    lab.underlay("run", "--resume", f"{THIRD}/interrupted").finish()
    assert stored(f"{THIRD}/interrupted")["digest"] == stored(f"{THIRD}/finished")["digest"]


def test_an_older_run_of_doic_keeps_its_frames_uncut():
    folder = f"{THIRD}/long-frames"
    assert (stored(folder)["slots"], stored(folder)["frames"]) == (3000, 0)
    assert digest_of(folder, out="again") == digest_of("again") == stored(folder)["digest"]
    for source in (folder, "again", "format-1/finished"):
        assert underlay.load_scenario(source).policy.longest_frame == "endless"
        other = underlay.load_scenario(source, {"policy": "max-weight"})
        assert "longest_frame" not in str(list(notes_on(other)))


def test_a_new_folder_keeps_the_default_of_the_longest_frame():
    underlay.simulate(paper(10), out="run", compile=False)
    assert underlay.load_scenario("run").policy.longest_frame == 1000


class TestARepeatWithAnotherDigest:
    FOLDER = f"{THIRD}/finished"

    @pytest.fixture(autouse=True)
    def _as_if_a_rule_was_corrected(self, _copy):
        self.digest = stored(self.FOLDER)["digest"]
        self.edit("summary.json", self.digest, OTHER_DIGEST)

    def edit(self, name, old, new):
        path = Path(self.FOLDER, name)
        path.write_text(path.read_text().replace(old, new))

    def assert_says_so(self, logged):
        assert logged.count(OTHER_DIGEST) == 1
        assert f"digest {self.digest}, but Underlay 0.2.0 stored {OTHER_DIGEST}" in logged

    @pytest.mark.parametrize("command", [("sim", "--no-compile"), ("run",)], ids=str)
    def test_a_command_says_so(self, command, lab):
        self.assert_says_so(lab.underlay(*command, self.FOLDER).finish().stderr)

    def test_python_says_so(self, caplog):
        digest_of(self.FOLDER)
        self.assert_says_so(caplog.text)
        caplog.clear()
        underlay.run_network(self.FOLDER)
        self.assert_says_so(caplog.text)

    def test_a_changed_or_edited_scenario_is_no_repeat(self, caplog):
        digest_of(self.FOLDER, policy="max-weight")
        digest_of(underlay.load_scenario(self.FOLDER, {"seed": 6}))
        self.edit("scenario.toml", "seed = 5", "seed = 6")
        digest_of(self.FOLDER)
        assert "digest" not in caplog.text
