"""Finds the folder of a run to go on with, and holds a repeat against what was stored."""

import contextlib
from pathlib import Path

from basestation.results.summary import Summary
from basestation.storage.folder import CHECKPOINT, MANIFEST, RunFolder
from underlay_core.errors import InputError
from underlay_core.program.logs import log
from underlay_core.program.writing import RUNS
from underlay_core.scenario.schema import Scenario
from underlay_core.scenario.storing import Stored, store


def reopen(path: Path) -> RunFolder:
    """Open and lock an unfinished run's folder. Raise InputError if it cannot be resumed."""
    folder = RunFolder.open(path)
    folder.lock()
    try:
        if folder.manifest.engine != "network":
            raise InputError(f"{path} is a simulation. Only a run on the network can be resumed.")
        if (summary := folder.read_summary()) and summary.status == "completed":
            raise InputError(
                f"{path} holds a completed run, which is never overwritten. There is nothing left "
                "to resume."
            )
        if summary and not (path / CHECKPOINT).exists():
            raise InputError(f"{path / CHECKPOINT} is missing, so the run cannot go on")
    except InputError:
        folder.unlock()
        raise
    return folder


def reopen_own(
    out: Path | None, scenario: Scenario, realtime: bool, address: str
) -> RunFolder | None:
    """Open and lock the unfinished run that this same command began, if there is one."""
    stored = store(scenario)
    if out is None:
        folder = _find_left_behind(stored, realtime, address)
    elif (out / MANIFEST).exists():
        folder = reopen(out)
        if not _is_same_run(folder, stored, realtime):
            raise InputError(
                f"{out} holds an unfinished run of another scenario or program, with other "
                "options, from an earlier release, or whose policy failed. Choose another --out, "
                f"or continue it with --resume {out}."
            )
    else:
        return None
    if folder:
        folder.write_scenario(stored)  # in case the crash came before it was written
    return folder


def _find_left_behind(stored: Stored, realtime: bool, address: str) -> RunFolder | None:
    """Reopen the newest such run under runs/, if it crashed or failed.

    A run that its user stopped is resumed only when the user names it.
    """
    for manifest_path in sorted(RUNS.glob(f"*/{MANIFEST}"), reverse=True):
        with contextlib.suppress(InputError, OSError):
            folder = RunFolder.open(manifest_path.parent)
            if not (folder.manifest.address == address and _is_same_run(folder, stored, realtime)):
                continue
            summary = folder.read_summary()
            if summary is None or summary.status == "failed":
                return reopen(folder.path)
            break
    return None


def _is_same_run(folder: RunFolder, stored: Stored, realtime: bool) -> bool:
    """Say whether all that makes a run is as it was. A policy that failed may have been mended."""
    summary = folder.read_summary()
    is_alike = folder.is_of(stored) and folder.manifest.realtime == realtime
    return is_alike and not (folder.changed_scripts() or (summary and summary.policy_failed))


def warn_if_repeat_differs(scenario: Scenario, summary: Summary) -> None:
    """Log a warning if a run folder's scenario, unchanged, has given another digest than it did.

    Only completed runs are compared, and none with real packets, which never come twice alike.
    """
    file = scenario.loaded.file
    if file is None or summary.status != "completed" or scenario.has_live_traffic:
        return
    with contextlib.suppress(InputError):  # the file is in no run folder, or it was edited
        folder = RunFolder.open(Path(file).parent)
        stored = folder.read_summary()
        if stored is None or stored.status != "completed" or stored.digest == summary.digest:
            return
        if folder.read_scenario() == scenario:
            log.warning(
                "this repeat of %s has the digest %s, but Underlay %s stored %s there. Either a "
                "rule was corrected since then (CHANGELOG.md lists those), or the policy does not "
                "decide the same way twice.",
                folder.path,
                summary.digest,
                folder.manifest.versions.get("underlay", "of an unknown release"),
                stored.digest,
            )
