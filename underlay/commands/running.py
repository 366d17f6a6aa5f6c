"""`underlay run` and `underlay sim`."""

from typing import Annotated

import typer

from underlay_core import options
from underlay_core.process import Stop


def run(
    scenario_name: options.ScenarioUnlessResumed = None,
    out: options.Out = None,
    resume: options.Resume = None,
    slots: options.Slots = None,
    seed: options.Seed = None,
    policy: options.PolicyName = None,
    settings: options.Settings = None,
    realtime: options.Realtime = False,
    record_limit: options.RecordLimit = None,
    su_processes: Annotated[
        int | None,
        typer.Option(
            metavar="N", min=1, help="Share the users among N processes. Default: one for each."
        ),
    ] = None,
    monitor: Annotated[
        bool, typer.Option("--monitor", help="Also serve the live page, and log its address.")
    ] = False,
    patience: options.Patience = options.DEFAULT_PATIENCE,
    insecure: options.Insecure = False,
    strict: options.Strict = False,
    as_json: options.Json = False,
) -> None:
    """Run a scenario on the network, a local process a node."""
    from basestation.opening import reopen
    from basestation.status import Progress
    from underlay import progress
    from underlay.launcher import LocalNetwork, prepare_folder
    from underlay_core.logs import log
    from underlay_core.scenario.loading import load_scenario
    from underlay_core.scenario.overrides import from_options

    changes = from_options(settings, slots, seed, policy)
    options.check_resume(scenario_name, resume, bool(changes or out or realtime or record_limit))
    if resume:
        folder = reopen(resume)
        folder.unlock()
        scenario = folder.read_scenario()
    else:
        assert scenario_name is not None
        scenario = load_scenario(scenario_name, changes)
        with progress.quiet_stdout():
            folder = prepare_folder(out, scenario_name, scenario, realtime, record_limit)

    network = LocalNetwork(
        folder.path, len(scenario.users), su_processes, patience, insecure, monitor
    )
    log.info("base station at %s, writing %s", network.station, folder.path)
    with progress.showing("slots", scenario.length) as advance:

        def show(update: Progress) -> None:
            late = "" if update.late_slots is None else f"{update.late_slots:,} late"
            advance(
                update.slot, f"waiting for {update.waiting_for}" if update.waiting_for else late
            )

        summary = network.run(show)

    from basestation.display import conclude  # only now, so that Rich does not delay the start

    conclude(summary, folder.path, as_json=as_json, strict=strict, resumable=True)


def sim(
    scenario_name: options.ScenarioName,
    out: options.Out = None,
    slots: options.Slots = None,
    seed: options.Seed = None,
    policy: options.PolicyName = None,
    settings: options.Settings = None,
    record: Annotated[
        bool, typer.Option("--record", help="Also write every slot and packet, for `export`.")
    ] = False,
    record_limit: options.RecordLimit = None,
    no_compile: Annotated[
        bool,
        typer.Option("--no-compile", help="Run everything as Python, so that a debugger works."),
    ] = False,
    strict: options.Strict = False,
    as_json: options.Json = False,
) -> None:
    """Simulate in one process: the result of `run`, much faster."""
    from basestation.display import conclude
    from underlay import progress
    from underlay.simulator.runner import simulate_into
    from underlay.simulator.simulation import Simulation
    from underlay_core.scenario.loading import load_scenario
    from underlay_core.scenario.overrides import from_options

    scenario = load_scenario(scenario_name, from_options(settings, slots, seed, policy))
    with progress.showing("slots", scenario.length, bar=not no_compile) as advance:
        simulation = Simulation(scenario, recording=record, compile=not no_compile)
        with Stop().on_signals() as stop:

            def go_on(slot: int) -> bool:
                advance(slot)
                return not stop.requested

            folder = simulate_into(simulation, out, scenario_name, go_on, record_limit)
    conclude(simulation.books.summary(), folder, as_json=as_json, strict=strict, resumable=False)
