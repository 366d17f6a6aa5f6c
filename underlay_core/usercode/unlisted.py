"""Warns when a user's code opens a file that does not travel with the scenario."""

import contextlib
import importlib.util
import linecache
import os
import sys
import threading
from collections.abc import Iterator
from pathlib import Path
from types import FrameType
from typing import Any, NamedTuple

from underlay_core.program.logs import log
from underlay_core.program.wording import printable
from underlay_core.usercode.code import Code
from underlay_core.usercode.copies import is_in_a_copy
from underlay_core.usercode.libraries import Libraries, calling_script

_SYSTEM = ("usr", "etc", "lib", "proc", "sys", "dev")  # libraries read there, and in hidden folders


class _Watched(NamedTuple):
    """This says where one program's files lie, and which of them are listed."""

    folder: Path
    copy: Path | None
    listed: frozenset[Path]  # the originals
    key: str
    libraries: Libraries


_watched: dict[str, _Watched] = {}  # by the Python file's path
_warned: set[Path] = set()
_is_muted = False
_judging: set[int] = set()  # the threads that are in the hook, which opens files itself


def watch(code: Code, copy: Path | None, key: str, libraries: Libraries) -> None:
    """Start warning of the unlisted files that this code opens.

    `copy` is the folder with the copies of its files, and `key` is the scenario's key that lists
    them.
    """
    if not _watched:
        sys.addaudithook(_audit)
    listed = frozenset((code.folder / name).resolve() for name, _ in code.files)
    _watched[code.path] = _Watched(code.folder, copy, listed, key, libraries)


@contextlib.contextmanager
def muted() -> Iterator[None]:
    """Warn of nothing within a block.

    This is for trying out code that another process is about to run, since that process will warn.
    """
    global _is_muted
    _is_muted = True
    try:
        yield
    finally:
        _is_muted = False


def _audit(event: str, arguments: tuple[Any, ...]) -> None:
    """Look at each file that is opened. Python calls this hook for every audited event."""
    if event not in ("open", "sqlite3.connect") or _is_muted or isinstance(arguments[0], int):
        return
    thread = threading.get_ident()
    if thread not in _judging and (caller := _caller(sys._getframe())):
        flags = arguments[2] if event == "open" else os.O_RDONLY
        _judging.add(thread)
        try:
            with contextlib.suppress(OSError, ValueError):  # the call itself will complain
                _judge(*caller, Path(os.fsdecode(arguments[0])), flags)
        finally:
            _judging.discard(thread)


def _caller(frame: FrameType | None) -> tuple[str, _Watched] | None:
    """Find the user's code on whose behalf a file is opened, if there is any."""
    while frame:
        file = frame.f_code.co_filename
        if _is_showing_source(frame):
            return None
        for path, watched in list(_watched.items()):
            if file == path or (watched.copy and file.startswith(str(watched.copy))):
                return path, watched
        frame = frame.f_back
    return None


def _is_showing_source(frame: FrameType) -> bool:
    """Say whether this frame fetches Python source for a traceback, a warning or `inspect`."""
    if frame.f_globals is not vars(linecache):
        return False
    return str(frame.f_locals.get("filename")).endswith(".py")


def _judge(code_path: str, watched: _Watched, opened: Path, flags: int) -> None:
    """Warn if opening this file would make a run depend on something that is not kept with it."""
    is_bytecode = opened.parent.name == "__pycache__"
    writes = flags & os.O_ACCMODE != os.O_RDONLY
    if is_bytecode and writes:
        return
    named = Path(importlib.util.source_from_cache(str(opened))) if is_bytecode else opened
    file = named.resolve()
    if watched.copy and file.is_relative_to(watched.copy):
        return

    if flags & os.O_ACCMODE == os.O_WRONLY or flags & os.O_TRUNC:
        _warned.add(file)  # what the code has written itself is no input
    is_kept = file == Path(code_path).resolve() or is_in_a_copy(str(file))
    if not file.is_file() or is_kept or file == calling_script():
        return
    if file not in watched.listed and watched.libraries.has_file(named):
        return
    is_beside = file.is_relative_to(watched.folder.resolve())
    is_the_systems = file.parts[1] in _SYSTEM or any(part[0] == "." for part in file.parent.parts)
    if file in watched.listed:
        told = f"reads the original of {file}, which may change or be missing on a worker"
        _warn(code_path, file, f"{told}. Open it by its path from __file__.")
    elif is_beside or not is_the_systems:
        told = f"reads {file}, which is not kept in run folders or sent to sweep workers"
        name = os.path.relpath(file, watched.folder.resolve())
        _warn(code_path, file, f'{told}. List it: {watched.key} = ["{name}"]')


def _warn(code_path: str, file: Path, told: str) -> None:
    if file not in _warned:
        _warned.add(file)
        log.warning("%s", printable(f"{Path(code_path).name} {told}"))
