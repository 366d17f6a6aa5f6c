"""Warns when a user's code opens a file that does not travel with the scenario."""

import contextlib
import functools
import importlib.util
import os
import site
import sys
from collections.abc import Iterator
from pathlib import Path
from types import FrameType
from typing import Any, NamedTuple

from underlay_core.program.logs import log
from underlay_core.program.wording import printable
from underlay_core.usercode.code import Code
from underlay_core.usercode.copies import is_in_a_copy

_OUR_PACKAGES = ("underlay", "underlay_core", "basestation", "su_node", "channel_emu")
_SYSTEM = ("usr", "etc", "lib", "proc", "sys", "dev")  # libraries read there, and in hidden folders


class _Watched(NamedTuple):
    folder: Path
    copy: Path | None
    listed: frozenset[Path]  # the originals
    key: str


_watched: dict[str, _Watched] = {}  # by the Python file's path
_warned: set[Path] = set()
_is_muted = False


def watch(code: Code, copy: Path | None, key: str) -> None:
    """`key` is where the scenario lists this code's files."""
    if not _watched:
        sys.addaudithook(_audit)
    listed = frozenset((code.folder / name).resolve() for name, _ in code.files)
    _watched[code.path] = _Watched(code.folder, copy, listed, key)


@contextlib.contextmanager
def muted() -> Iterator[None]:
    """For a trial of code that another process is about to run, and to warn of."""
    global _is_muted
    _is_muted = True
    try:
        yield
    finally:
        _is_muted = False


def is_library(path: Path) -> bool:
    """Whether a file is part of Python or of an installed package, other than Underlay."""
    file = path.resolve()
    return not _is_ours(file) and any(map(file.is_relative_to, _library_folders()))


def is_installed(path: Path) -> bool:
    return is_library(path) or _is_ours(path.resolve())


def _is_ours(file: Path) -> bool:
    home = Path(__file__).resolve().parents[2]
    return any(file.is_relative_to(home / package) for package in _OUR_PACKAGES)


@functools.cache
def _library_folders() -> list[Path]:
    folders = [*site.getsitepackages(), site.getusersitepackages(), str(Path(os.__file__).parent)]
    return [Path(folder).resolve() for folder in folders]


def _audit(event: str, arguments: tuple[Any, ...]) -> None:
    if event not in ("open", "sqlite3.connect") or _is_muted or isinstance(arguments[0], int):
        return
    if caller := _caller(sys._getframe()):
        flags = arguments[2] if event == "open" else os.O_RDONLY
        with contextlib.suppress(OSError, ValueError):  # the call itself will complain
            _judge(*caller, Path(os.fsdecode(arguments[0])), flags)


def _caller(frame: FrameType | None) -> tuple[str, _Watched] | None:
    while frame:
        file = frame.f_code.co_filename
        for path, watched in list(_watched.items()):
            if file == path or (watched.copy and file.startswith(str(watched.copy))):
                return path, watched
        frame = frame.f_back
    return None


def _judge(code_path: str, watched: _Watched, opened: Path, flags: int) -> None:
    is_bytecode = opened.parent.name == "__pycache__"
    writes = flags & os.O_ACCMODE != os.O_RDONLY
    if is_bytecode and writes:
        return
    named = Path(importlib.util.source_from_cache(str(opened))) if is_bytecode else opened
    file = named.resolve()
    if watched.copy and file.is_relative_to(watched.copy):
        if writes:
            told = f"writes {file.name} into a copy of its folder, which is not kept"
            _warn(code_path, file, f"{told}. Give it an absolute path.")
        return

    if flags & os.O_ACCMODE == os.O_WRONLY or flags & os.O_TRUNC:
        _warned.add(file)  # what the code has written itself is no input
    is_kept = file == Path(code_path).resolve() or is_in_a_copy(str(file))
    if not file.is_file() or is_kept or is_installed(file):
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
