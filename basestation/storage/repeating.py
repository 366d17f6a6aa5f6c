"""Holds the repeat of a stored run against the result in its folder."""

import contextlib
from pathlib import Path

from basestation.results.summary import Summary
from basestation.storage.folder import RunFolder
from underlay_core.errors import InputError
from underlay_core.program.logs import log
from underlay_core.scenario.schema import Scenario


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
