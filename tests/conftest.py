import logging
import signal

import pytest
from hypothesis import HealthCheck, Phase, settings

from tests.support.nodes import Lab

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    phases=[Phase.explicit, Phase.generate],  # shrinking a whole simulation takes minutes
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# A script's `make test &` ignores Ctrl-C, and a process that a test interrupts would too.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    log = logging.getLogger("underlay")  # a command run in this process sets it up its own way
    log.handlers, log.propagate = [], True
    log.setLevel(logging.NOTSET)


@pytest.fixture
def lab(tmp_path):
    with Lab(tmp_path) as made:
        yield made
