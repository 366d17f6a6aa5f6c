"""Keeps a private copy, on the disk, of a Python file and its listed files."""

import contextlib
import shutil
import tempfile
import weakref
from pathlib import Path

from underlay_core.usercode.code import Code

_on_disk: set[Path] = set()
_PREFIX = "underlay-files-"


class Copy:
    """A `Copy` writes a user's files to a temporary folder, which lasts as long as the object.

    The user's code reads these copies, so that editing the originals cannot change a run.
    """

    def __init__(self, code: Code) -> None:
        self.root = Path(tempfile.mkdtemp(prefix=_PREFIX)).resolve()
        _on_disk.add(self.root)
        weakref.finalize(self, _discard, self.root)
        self.file = self.root / code.place(Path(code.path).name)

        tree = code.tree()
        for name, content in tree.items():
            (self.root / name).parent.mkdir(parents=True, exist_ok=True)
            (self.root / name).write_bytes(content)
        for folder in {parent for name in tree for parent in Path(name).parents}:
            _link_the_rest(code.root / folder, self.root / folder)


def is_in_a_copy(path: str) -> bool:
    """Say whether a path lies in the temporary folder of some `Copy`."""
    return f"/{_PREFIX}" in path


def discard_copies() -> None:
    """Delete all the copies now. Call this before a process ends without its exit handlers."""
    for root in list(_on_disk):
        _discard(root)


def _discard(root: Path) -> None:
    shutil.rmtree(root, ignore_errors=True)
    _on_disk.discard(root)


def _link_the_rest(original: Path, copy: Path) -> None:
    """Link to the other entries of the original folder, so that unlisted files still open."""
    with contextlib.suppress(OSError):
        for entry in original.iterdir():
            if entry.name != "__pycache__" and not (copy / entry.name).exists():
                (copy / entry.name).symlink_to(entry)
