"""Command-line options that several programs share. Each is also an UNDERLAY_* variable."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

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


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Lets a command take one of the dataclasses below in place of each of its options."""
    parameters = inspect.signature(command).parameters
    groups: dict[str, Any] = {
        name: p.annotation
        for name, p in parameters.items()
        if dataclasses.is_dataclass(p.annotation)
    }
    flat = [
        option.replace(kind=option.KEYWORD_ONLY)
        for name, parameter in parameters.items()
        for option in (_options_of(groups[name]) if name in groups else [parameter])
    ]

    @functools.wraps(command)
    def grouping(**values: Any) -> None:
        for name, group in groups.items():
            values[name] = group(*[values.pop(option.name) for option in _options_of(group)])
        command(**values)

    grouping.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    grouping.__annotations__ = {option.name: option.annotation for option in flat}
    return grouping


def _options_of(group: Any) -> list[inspect.Parameter]:
    return list(inspect.signature(group).parameters.values())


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
        help="The folder to write; by default a new one under runs/. Never overwritten.",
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
Json = Annotated[bool, typer.Option("--json", envvar="UNDERLAY_JSON", help="Print JSON.")]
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
Workers = Annotated[
    int | None,
    typer.Option(metavar="N", min=1, help="Local processes. Default: one for each core."),
]
Seeds = Annotated[
    int, typer.Option(metavar="N", min=1, max=100_000, help="Independent runs of each point.")
]
Insecure = Annotated[
    bool,
    typer.Option(
        "--insecure",
        envvar="UNDERLAY_INSECURE",
        help="Allow listening beyond loopback without keys.",
    ),
]


def bind(meaning: str, metavar: str = "ADDRESS") -> Any:
    return typer.Option("--bind", metavar=metavar, envvar="UNDERLAY_BIND", help=meaning)


@dataclass
class Inputs:
    """Changes to the scenario that leave its policy alone."""

    slots: Slots = None
    seed: Seed = None
    settings: Settings = None


@dataclass
class Changes(Inputs):
    policy: PolicyName = None


@dataclass
class NetworkRun(Changes):
    """Which run a base station is to do: a new one, or one that it resumes."""

    scenario_name: ScenarioUnlessResumed = None
    out: Out = None
    resume: Resume = None
    realtime: Realtime = False
    record_limit: RecordLimit = None

    def __post_init__(self) -> None:
        if self.resume is None and self.scenario_name is None:
            raise InputError("name a SCENARIO, such as 'paper', or give --resume DIR. See --help.")
        given = {name for name, value in vars(self).items() if value}
        if self.resume is not None and (given != {"resume"} or self.seed is not None):
            raise InputError(
                "--resume goes on with the scenario and options that the run began with: "
                "leave out SCENARIO and the options that would change the run"
            )


@dataclass
class Result:
    strict: Strict = False
    as_json: Json = False


@dataclass
class Node:
    patience: Patience = DEFAULT_PATIENCE
    keys: Keys = None
    insecure: Insecure = False
    quiet: Quiet = False
