"""The name under which a run folder stores a trace, which is what a fingerprint has of it."""

import contextlib
import hashlib
from pathlib import Path

# Beside the stored values: their name and their hash, so that an edited file loses its name.
SUFFIX = ".identity"


def short_hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def label(identity: str, packed: bytes) -> bytes:
    return f"{identity} {short_hash(packed)}\n".encode()


def stored_identity(file: Path, packed: bytes) -> str | None:
    with contextlib.suppress(OSError):
        if file.with_name(file.name + SUFFIX).read_bytes() == label(file.stem, packed):
            return file.stem
    return None
