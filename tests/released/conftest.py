"""Each released commit, as `make test-released` has installed it."""

import subprocess

import pytest

from tests.support.scenarios import ROOT

INSTALLED = sorted(ROOT.glob(".venv/released/*/installed"))


@pytest.fixture(scope="session", params=INSTALLED or [None], ids=lambda p: p and p.parent.name)
def released(request):
    """The Python that has the release."""
    assert request.param, "no release is installed: run make test-released"
    python = request.param.with_name("bin") / "python"
    home = [python, "-P", "-c", "import basestation; print(basestation.__file__)"]
    assert str(request.param.parent) in subprocess.check_output(home, text=True)
    return python
