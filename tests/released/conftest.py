"""Each released commit, installed from this repository's history into an environment of its own."""

import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from tests.support.scenarios import ROOT

RELEASES = ["6b4bcee"]


def install(commit, environment):
    with tempfile.TemporaryDirectory() as source:
        archive = subprocess.run(["git", "-C", ROOT, "archive", commit], capture_output=True)
        assert archive.returncode == 0, (
            f"commit {commit} is not in this clone; `git fetch --unshallow` brings it"
        )
        subprocess.run(["tar", "-x", "-C", source], input=archive.stdout, check=True)
        subprocess.run([sys.executable, "-m", "venv", "--clear", environment], check=True)
        pinned = ["--constraint", Path(source, "constraints.txt")]
        subprocess.run([environment / "bin/pip", "install", "-q", *pinned, source], check=True)


@pytest.fixture(scope="session", params=RELEASES)
def released(request):
    """The Python that has the release. It is kept inside .venv, for the next time."""
    environment = ROOT / ".venv/released" / request.param
    if not (environment / "installed").exists():
        install(request.param, environment)
        (environment / "installed").touch()
    python = environment / "bin/python"
    home = [python, "-P", "-c", "import basestation; print(basestation.__file__)"]
    assert str(environment) in subprocess.check_output(home, text=True)
    return python
