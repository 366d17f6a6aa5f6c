"""The manual's steps to add a fading model work, on a copy of the source."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

from tests.support.pages import Page
from tests.support.scenarios import ROOT

PAGE = Page("development/extending.md")
PACKAGES = ("underlay", "underlay_core", "basestation", "su_node", "channel_emu")
FADING = "underlay_core/model/fading.py"
FADING_TESTS = "tests/underlay_core/model/test_fading.py"
KEY_TESTS = "tests/underlay_core/scenario/test_unused.py"
MEANINGS = "docs/generate/keys.toml"


def replace(file, old, new):
    source = Path(file).read_text()
    assert Path(file).name in PAGE.text and source.count(old) == 1
    Path(file).write_text(source.replace(old, new))


def apply(file, diff):
    lines = diff.splitlines(keepends=True)
    old = "".join(line[1:] for line in lines if line[0] != "+")
    new = "".join(line[1:] for line in lines if line[0] != "-")
    replace(file, old, new)


@pytest.mark.slow
def test_the_new_fading_model_passes_its_tests_and_runs_alike_in_both_engines(lab, monkeypatch):
    for folder in (*PACKAGES, "docs", "scenarios", "tests"):
        shutil.copytree(ROOT / folder, folder)
    shutil.copy(ROOT / "pyproject.toml", ".")

    [model], [scenario] = PAGE.blocks("python"), PAGE.blocks("toml")
    replace(FADING, "\nFading = ", f"\n{model}\n\nFading = ")
    changed = (FADING, FADING_TESTS, KEY_TESTS, MEANINGS)
    for file, diff in zip(changed, PAGE.blocks("diff"), strict=True):
        apply(file, diff)
    replace(FADING_TESTS, "model.fading import ", "model.fading import Weibull, ")
    Path("weibull.toml").write_text(scenario)

    monkeypatch.setenv("PYTHONPATH", str(Path.cwd()))  # so that every process runs the copy
    tested = lab.python("-m", "pytest", "-q", FADING_TESTS).finish()
    assert "passed" in tested.stdout
    commands = [shlex.split(line)[1:] for line in PAGE.blocks("sh")[0].splitlines()]
    _, simulated, networked = (lab.underlay(*one).finish(timeout=200).stdout for one in commands)
    [digest] = re.findall(r"\b[0-9a-f]{16,}\b", simulated)
    assert digest in networked

    lab.python(*shlex.split(PAGE.blocks("sh")[1])[1:]).finish()
    assert "`weibull`" in Path("docs/reference/keys.md").read_text()
