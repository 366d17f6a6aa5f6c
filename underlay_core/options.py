"""Command-line options that several programs share. Each is also an UNDERLAY_* variable."""

from pathlib import Path
from typing import Annotated

import typer

from underlay_core.errors import InputError


def command_line(description: str | None = None) -> typer.Typer:
    return typer.Typer(
        help=description,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )


def check_resume(scenario: str | None, resume: Path | None, has_run_options: bool) -> None:
    if resume is None and scenario is None:
        raise InputError("name a SCENARIO, such as 'paper', or give --resume DIR. See --help.")
    if resume is not None and (scenario or has_run_options):
        raise InputError(
            "--resume goes on with the scenario and options that the run began with: "
            "leave out SCENARIO and the options that would change the run"
        )


def _seconds(value: float) -> float:
    if not value > 0:
        raise typer.BadParameter("it must be a number of seconds above 0")
    return value


DEFAULT_PATIENCE = 120.0
SCENARIO_HELP = "A scenario file, or the name of a bundled one, such as 'paper'."

ScenarioName = Annotated[str, typer.Argument(metavar="SCENARIO", help=SCENARIO_HELP)]
ScenarioUnlessResumed = Annotated[
    str | None,
    typer.Argument(metavar="SCENARIO", envvar="UNDERLAY_SCENARIO", help=SCENARIO_HELP),
]
Out = Annotated[
    Path | None,
    typer.Option(
        metavar="DIR",
        envvar="UNDERLAY_OUT",
        help="The run folder; by default a new one under runs/. Never overwritten.",
    ),
]
Resume = Annotated[
    Path | None,
    typer.Option(metavar="DIR", envvar="UNDERLAY_RESUME", help="Continue this unfinished run."),
]
Slots = Annotated[
    str | None,
    typer.Option(
        metavar="N", envvar="UNDERLAY_SLOTS", help="The length of the run: a number, or 'endless'."
    ),
]
Seed = Annotated[
    int | None,
    typer.Option(metavar="S", envvar="UNDERLAY_SEED", help="The seed of all arrivals and fades."),
]
PolicyName = Annotated[
    str | None,
    typer.Option(
        metavar="NAME",
        envvar="UNDERLAY_POLICY",
        help="A built-in policy, such as doic or channel-aware, or your own as file.py:Name.",
    ),
]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        envvar="UNDERLAY_SET",
        help="Change a scenario key: csi.error=0.1, user.2.delay_bound=4, or for all users "
        "user.traffic.rate=0.5. May be repeated.",
    ),
]
Realtime = Annotated[
    bool,
    typer.Option(
        "--realtime",
        envvar="UNDERLAY_REALTIME",
        help="Pace slots by the wall clock, at radio.slot_ms, and carry on without a dead SU.",
    ),
]
RecordLimit = Annotated[
    int | None,
    typer.Option(
        metavar="MIB",
        min=1,
        envvar="UNDERLAY_RECORD_LIMIT",
        help="Keep only the newest this many MiB of the record. Default: all of it, or 1024 "
        "in an endless run.",
    ),
]
Strict = Annotated[
    bool,
    typer.Option(
        "--strict",
        envvar="UNDERLAY_STRICT",
        help="Exit 1 if a delay or loss bound is missed or the interference limit is violated.",
    ),
]
Json = Annotated[
    bool, typer.Option("--json", envvar="UNDERLAY_JSON", help="Print the result as JSON.")
]
Quiet = Annotated[
    bool, typer.Option("--quiet", envvar="UNDERLAY_QUIET", help="Log only warnings and errors.")
]
Station = Annotated[
    str,
    typer.Option(
        "--basestation",
        metavar="ADDRESS",
        envvar="UNDERLAY_BASESTATION",
        help="Where the base station listens.",
    ),
]
Patience = Annotated[
    float,
    typer.Option(
        metavar="SECONDS",
        envvar="UNDERLAY_PATIENCE",
        callback=_seconds,
        help="How long to wait for a missing node before exiting 1.",
    ),
]
Keys = Annotated[
    Path | None,
    typer.Option(
        metavar="DIR",
        envvar="UNDERLAY_KEYS",
        help="Encrypt every socket and admit only these keys, made by `underlay keys DIR`.",
    ),
]
Insecure = Annotated[
    bool,
    typer.Option(
        "--insecure",
        envvar="UNDERLAY_INSECURE",
        help="Allow listening beyond loopback without keys.",
    ),
]
