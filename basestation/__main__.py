"""`python -m basestation`"""

import contextlib
import sys
from typing import Annotated

import typer

from basestation.books import Books
from basestation.folder import FORMAT
from basestation.opening import create_network_folder, reopen, reopen_own
from basestation.service import Service, listen
from underlay_core import options
from underlay_core.addresses import STATION_ADDRESS, Address
from underlay_core.logs import start_logging
from underlay_core.process import Stop, run_command
from underlay_core.scenario.loading import load_scenario
from underlay_core.scenario.overrides import from_options
from underlay_core.sockets import Sockets

app = options.command_line()


@app.command()
def main(
    scenario_name: options.ScenarioUnlessResumed = None,
    bind: Annotated[
        str,
        typer.Option(
            metavar="ADDRESS",
            envvar="UNDERLAY_BIND",
            help="Where to listen for nodes. The next port is the control channel, and the one "
            "after it serves the monitor.",
        ),
    ] = STATION_ADDRESS,
    out: options.Out = None,
    resume: options.Resume = None,
    slots: options.Slots = None,
    seed: options.Seed = None,
    policy: options.PolicyName = None,
    settings: options.Settings = None,
    realtime: options.Realtime = False,
    record_limit: options.RecordLimit = None,
    patience: options.Patience = options.DEFAULT_PATIENCE,
    keys: options.Keys = None,
    insecure: options.Insecure = False,
    strict: options.Strict = False,
    as_json: options.Json = False,
    quiet: options.Quiet = False,
    launched: Annotated[bool, typer.Option("--launched", hidden=True)] = False,
) -> None:
    """The base station. It hands the other nodes their part of SCENARIO, schedules every slot and
    writes the run folder. Nodes start in any order. After a crash, the same command resumes."""
    start_logging("basestation", quiet)
    address = Address.parse(bind)
    changes = from_options(settings, slots, seed, policy)
    options.check_resume(scenario_name, resume, bool(changes or out or realtime or record_limit))

    # What a user's policy prints must not end up in the result.
    with Sockets("basestation", keys, insecure) as sockets, contextlib.redirect_stdout(sys.stderr):
        if resume:
            folder = reopen(resume)
            books = Books(folder.read_scenario(), recording=True, realtime=folder.manifest.realtime)
            listeners = listen(sockets, address)
        else:
            assert scenario_name is not None
            scenario = load_scenario(scenario_name, changes)
            books = Books(scenario, recording=True, realtime=realtime)
            listeners = listen(sockets, address)
            folder = reopen_own(out, scenario, realtime, str(address)) or create_network_folder(
                out, scenario_name, scenario, realtime, record_limit, str(address)
            )
            if folder.manifest.format < FORMAT:  # it goes on as its own release meant it
                books = Books(folder.read_scenario(), recording=True, realtime=realtime)
        with Stop().on_signals() as stop:
            summary = Service(books, folder, sockets, listeners, patience).run(stop)

    if not launched:  # a launcher shows the result itself
        from basestation.display import conclude  # Rich is slow to import, and only needed now

        conclude(summary, folder.path, as_json=as_json, strict=strict, resumable=True)


if __name__ == "__main__":
    run_command(app, "python -m basestation")
