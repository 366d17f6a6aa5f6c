"""Writes files and folders so that neither a crash nor another process leaves half of one."""

import contextlib
import os
import re
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path

from underlay_core.errors import InputError

RUNS = Path("runs")
DRAFT_SUFFIX = ".part"


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield the path of a draft, which replaces the file once it is whole and on the disk."""
    draft = path.with_name(path.name + DRAFT_SUFFIX)
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        yield draft
        sync(draft)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    sync(path.parent)


def sync(path: Path) -> None:
    """Wait until a file, or a folder's list of names, is on the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def new_folder(wanted: Path) -> Path:
    """Make a folder that did not exist. If the name is taken, it gets a number."""
    path, number = wanted, 1  # making it is the test, since another run may be quicker
    while True:
        with contextlib.suppress(FileExistsError):
            path.mkdir()
            return path
        number += 1
        path = wanted.with_name(f"{wanted.name}-{number}")


def make_folder(out: Path | None, name: str) -> Path:
    """Make and return the folder `out`, or else a new one under runs/ named by time and `name`."""
    try:
        if out is not None:
            out.mkdir(parents=True, exist_ok=True)
            return out
        RUNS.mkdir(exist_ok=True)
        stem = f"{datetime.now():%Y%m%d-%H%M%S}-" + re.sub(r"[^\w.-]", "_", name)[:60]
        return new_folder(RUNS / stem)
    except OSError as error:
        raise InputError(
            f"cannot make the folder {out or RUNS}: {error.strerror}. Choose another with --out."
        ) from None
