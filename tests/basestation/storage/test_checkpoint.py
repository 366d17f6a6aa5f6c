import gzip
import json
from pathlib import Path

import msgspec
import pytest

import underlay
from basestation.storage.schema import VERSION, Checkpoint
from tests.support import cli
from tests.support.scenarios import ROOT, paper


def stored_keys(kind, path=""):
    """Of everything but the summary, whose keys are only ever added to."""
    for inner in (kind, *getattr(kind, "types", ()), getattr(kind, "item_type", None)):
        for field in getattr(inner, "fields", ()):
            if field.name != "summary":
                yield path + field.encode_name
                yield from stored_keys(field.type, f"{path}{field.encode_name}.")


def test_the_stored_keys_change_only_with_the_version():
    known = json.loads((ROOT / "tests/fixtures/checkpoint-keys.json").read_text())
    assert sorted(stored_keys(msgspec.inspect.type_info(Checkpoint))) == known[str(VERSION)]


@pytest.mark.parametrize(
    ("change", "told"),
    [
        (lambda fields: fields.update(version=99), "its version is 99"),
        (lambda fields: fields["cycle"]["counters"].update(queue=b"short"), "does not fit"),
        (lambda fields: fields["cycle"].pop("slot"), "is damaged"),
    ],
)
def test_a_checkpoint_that_cannot_be_used_is_explained(change, told):
    underlay.simulate(paper(), out="run")
    path = Path("run/checkpoint.msgpack.gz")
    fields = msgspec.msgpack.decode(gzip.decompress(path.read_bytes()))
    change(fields)
    path.write_bytes(gzip.compress(msgspec.msgpack.encode(fields)))
    assert told in cli.underlay("report", "run", code=2).stderr
