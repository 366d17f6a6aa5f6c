"""The Python of each released commit, as `make test-released` has installed it."""

import functools
import subprocess

import pytest

from tests.support.scenarios import ROOT

FIRST, SECOND = "6b4bcee", "8cc47bf"


@functools.cache
def python_of(commit):
    home = ROOT / ".venv/released" / commit
    assert (home / "installed").exists(), f"{commit} is not installed: run make test-released"
    python = home / "bin/python"
    where = [python, "-P", "-c", "import basestation; print(basestation.__file__)"]
    assert str(home) in subprocess.check_output(where, text=True)
    return python


@pytest.fixture(params=[FIRST, SECOND])
def released(request):
    return python_of(request.param)


@pytest.fixture
def first_release():
    return python_of(FIRST)


@pytest.fixture
def second_release():
    return python_of(SECOND)
