"""A sweep's finished runs, a line of JSON each, so that it can go on where it stopped."""

import contextlib
import fcntl
import io
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import msgspec

from basestation.interface import Summary
from underlay_core import __version__
from underlay_core.errors import InputError

FILE = "runs.jsonl"


class _Entry(msgspec.Struct):
    scenario: str
    summary: Summary
    version: str = ""


class FinishedRuns:
    """The summaries so far, by their scenario's fingerprint, so that a changed one runs again.

    Attributes:
        runs: The summaries that can be used.
        outdated: The fingerprints of another release's runs, whose rules may differ.
    """

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self.runs: dict[str, Summary] = {}
        self.outdated: set[str] = set()
        file.seek(0)
        for line in file:
            with contextlib.suppress(msgspec.DecodeError, UnicodeError):  # torn by a crash
                entry = msgspec.json.decode(line, type=_Entry)
                if entry.version != __version__:
                    self.outdated.add(entry.scenario)
                else:
                    self.runs[entry.scenario] = entry.summary
            if not line.endswith(b"\n"):
                file.write(b"\n")

    def add(self, fingerprint: str, summary: Summary) -> None:
        """Keep a run, and write it to the file at once."""
        self.runs[fingerprint] = summary
        self._file.write(msgspec.json.encode(_Entry(fingerprint, summary, __version__)) + b"\n")
        self._file.flush()


@contextlib.contextmanager
def open_finished_runs(folder: Path | None) -> Iterator[FinishedRuns]:
    """Open and lock a sweep's file of runs. Without a folder, the runs are kept in memory."""
    if folder is None:
        yield FinishedRuns(io.BytesIO())
        return
    if not (folder / FILE).exists() and any(folder.iterdir()):
        raise InputError(f"{folder} is not empty, and holds no sweep. Choose another --out.")
    with (folder / FILE).open("a+b") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"another sweep is writing to {folder}. Wait for it, or choose another --out."
            ) from None
        yield FinishedRuns(file)
