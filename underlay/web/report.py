"""One self-contained HTML file for a run. It draws on the bounded statistics, not on the record."""

import json
import shlex
from pathlib import Path

import msgspec

from basestation.interface import Layouts, RunFolder, results_of, status
from underlay.records.run import checkpoint_of, open_run
from underlay.web.page import cell_map, plotly_script, render, user_columns, verdicts_in_words
from underlay_core.program.writing import replacing
from underlay_core.scenario.migration import SCENARIO_FILE


def write_report(folder: Path, destination: Path) -> None:
    """Write the report of the run in this folder, whether that has finished or not."""
    run, manifest = open_run(folder), RunFolder.open(folder).manifest
    counters, record = results_of(checkpoint_of(run), run.scenario)
    shown = {
        "name": manifest.name,
        "summary": run.summary,
        "verdicts": verdicts_in_words(run.summary),
        "columns": user_columns(run.summary),
        "timeline": status.timeline(counters, run.summary.users),
        "has_paths": any(user.has_path for user in run.scenario.users),
        "recent": status.recent(record, run.summary.slots),
        "map": cell_map(Layouts(run.scenario).after(run.summary.slots)),
        "tails": status.delay_tails(counters),
    }
    verb = "run" if manifest.engine == "network" else "sim"
    command = ["underlay", verb, str(folder / SCENARIO_FILE)]
    if manifest.realtime:
        command.append("--realtime")
    page = render(
        report=json.loads(msgspec.json.encode(shown)),
        manifest=manifest,
        command=shlex.join(command),
        scenario=(folder / SCENARIO_FILE).read_text(encoding="utf-8"),
        plotly=plotly_script().read_text(encoding="utf-8"),
    )
    with replacing(destination) as draft:
        draft.write_text(page, encoding="utf-8", errors="replace")
