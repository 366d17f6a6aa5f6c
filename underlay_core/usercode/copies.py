"""Keeps a private copy, on the disk, of a user's code and its listed files."""

import contextlib
import os
import shutil
import tempfile
import weakref
from pathlib import Path

from underlay_core.program.logs import log
from underlay_core.program.wording import printable
from underlay_core.usercode.code import Code

_on_disk: dict[Path, "weakref.finalize[..., Copy]"] = {}
_PREFIX = "underlay-files-"


class Copy:
    """A `Copy` writes a user's files to a new folder, and takes them away when it is collected.

    The user's code reads these copies, so that editing the originals cannot change a run. What it
    writes there stays.
    """

    def __init__(self, code: Code, folder: Path | None = None) -> None:
        """Make the copy in `folder`, or else in a temporary one."""
        self.root = (folder or Path(tempfile.mkdtemp(prefix=_PREFIX))).resolve()
        self.file = self.root / code.place(Path(code.path).name)

        tree = code.tree()
        self.discard = _on_disk[self.root] = weakref.finalize(self, _discard, self.root, tree)
        for name, content in tree.items():
            (self.root / name).parent.mkdir(parents=True, exist_ok=True)
            (self.root / name).write_bytes(content)
        for inner in {parent for name in tree for parent in Path(name).parents}:
            _link_the_rest(code.root / inner, self.root / inner)


def is_in_a_copy(path: str) -> bool:
    """Say whether a path lies in the temporary folder of some `Copy`."""
    return f"/{_PREFIX}" in path


def discard_copies() -> None:
    """Take all the copies away now. Call this before a process ends without its exit handlers."""
    for discard in list(_on_disk.values()):
        discard()


def _discard(root: Path, tree: dict[str, bytes]) -> None:
    """Remove the links, the copies that are still unchanged, and then the empty folders."""
    del _on_disk[root]
    for folder, inner, names in os.walk(root, topdown=False):
        shutil.rmtree(Path(folder, "__pycache__"), ignore_errors=True)
        for path in (Path(folder, name) for name in inner + names):
            copied = tree.get(str(path.relative_to(root)))
            with contextlib.suppress(OSError):
                if path.is_symlink() or (copied is not None and path.read_bytes() == copied):
                    path.unlink()
        with contextlib.suppress(OSError):
            Path(folder).rmdir()
    if root.exists():
        log.warning("the files that the policy wrote are in %s", printable(str(root)))


def _link_the_rest(original: Path, copy: Path) -> None:
    """Link to the other entries of the original folder, so that unlisted files still open."""
    with contextlib.suppress(OSError):
        for entry in original.iterdir():
            holds_the_copy = copy.is_relative_to(entry.resolve())
            if not (entry.name == "__pycache__" or holds_the_copy or (copy / entry.name).exists()):
                (copy / entry.name).symlink_to(entry)
