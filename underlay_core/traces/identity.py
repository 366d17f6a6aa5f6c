"""Names a trace's copy in a run folder. The name is all that a fingerprint knows of the trace."""

import contextlib
import hashlib
from pathlib import Path

# A label with this suffix lies beside the copy. It has a hash, so an edited copy loses its name.
SUFFIX = ".identity"


def short_hash(content: bytes) -> str:
    """Return the first 16 hexadecimal digits of the SHA-256 hash."""
    return hashlib.sha256(content).hexdigest()[:16]


def label(identity: str, packed: bytes) -> bytes:
    """Return the content of the label that ties a name to these values."""
    return f"{identity} {short_hash(packed)}\n".encode()


def stored_identity(file: Path, packed: bytes) -> str | None:
    """Return the name of a run folder's copy, if the label beside it still fits its values."""
    with contextlib.suppress(OSError):
        if file.with_name(file.name + SUFFIX).read_bytes() == label(file.stem, packed):
            return file.stem
    return None
