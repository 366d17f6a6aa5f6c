import gzip
import json
from pathlib import Path

import msgspec
import pytest

import underlay
from basestation.storage.state import VERSION
from tests.support import cli
from tests.support.scenarios import ROOT, paper


def stored_keys(state, path=""):
    for key, value in state.items():
        yield from (
            stored_keys(value, f"{path}{key}.") if isinstance(value, dict) else [f"{path}{key}"]
        )


def test_the_stored_keys_change_only_with_the_version():
    """The summary is left out, since its keys are only ever added to."""
    underlay.simulate(paper(), out="run", record=True)
    stored = msgspec.msgpack.decode(gzip.decompress(Path("run/checkpoint.msgpack.gz").read_bytes()))
    stored |= {"summary": None, "queues": stored["queues"][0]}
    known = json.loads((ROOT / "tests/fixtures/checkpoint-keys.json").read_text())
    assert sorted(stored_keys(stored)) == known[str(VERSION)]


@pytest.mark.parametrize(
    ("change", "told"),
    [
        (lambda fields: fields.update(version=99), "its version is 99"),
        (lambda fields: fields["cycle"]["counters"].update(queue=b"short"), "does not fit"),
        (lambda fields: fields["cycle"]["counters"].pop("frames"), "is damaged"),
    ],
)
def test_a_checkpoint_that_cannot_be_used_is_explained(change, told):
    underlay.simulate(paper(), out="run")
    path = Path("run/checkpoint.msgpack.gz")
    fields = msgspec.msgpack.decode(gzip.decompress(path.read_bytes()))
    change(fields)
    path.write_bytes(gzip.compress(msgspec.msgpack.encode(fields)))
    assert told in cli.underlay("report", "run", code=2).stderr
