"""One self-contained HTML file for a run. It draws on the bounded statistics, not on the record."""

import json
import shlex
from pathlib import Path

import msgspec
import numpy as np

from basestation.files import replacing
from basestation.folder import RunFolder
from basestation.ledger import Ledger
from basestation.statistics import delay_histogram
from basestation.status import timeline
from underlay.results import checkpoint_of, open_run
from underlay.web.page import plotly_script, render, verdicts_in_words
from underlay_core.scenario.migration import SCENARIO_FILE

# The shares of later packets at which each user's delay is given: down to one in a million.
_TAIL = np.concatenate((np.linspace(1, 0.1, 19), np.logspace(-1.1, -6, 50)))


def write_report(folder: Path, destination: Path) -> None:
    run, manifest = open_run(folder), RunFolder.open(folder).manifest
    ledger = checkpoint_of(run).ledger(run.scenario)
    status = {
        "name": manifest.name,
        "summary": run.summary,
        "verdicts": verdicts_in_words(run.summary),
        "timeline": timeline(ledger),
        "tails": [_tail(ledger, user) for user in range(len(run.scenario.users))],
    }
    verb = "run" if manifest.engine == "network" else "sim"
    command = ["underlay", verb, str(folder / SCENARIO_FILE), *["--realtime"] * manifest.realtime]
    page = render(
        report=json.loads(msgspec.json.encode(status)),
        manifest=manifest,
        command=shlex.join(command),
        scenario=(folder / SCENARIO_FILE).read_text(encoding="utf-8"),
        plotly=plotly_script().read_text(encoding="utf-8"),
    )
    with replacing(destination) as draft:
        draft.write_text(page, encoding="utf-8", errors="replace")


def _tail(ledger: Ledger, user: int) -> dict[str, list[float]]:
    edges, below = delay_histogram(ledger, user)
    shares = _TAIL[_TAIL * ledger.histogram[user].sum() >= 1]
    return {
        "delay": np.interp(1 - shares, below, edges).round(4).tolist(),
        "share": shares.tolist(),
    }
