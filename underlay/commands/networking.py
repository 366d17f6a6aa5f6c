"""The commands that stand beside a running network."""

from pathlib import Path
from typing import Annotated

import typer

from underlay_core import options
from underlay_core.addresses import STATION_ADDRESS, Address
from underlay_core.errors import INTERRUPTED
from underlay_core.logs import log, start_logging
from underlay_core.process import Stop


def monitor(
    station: options.Station = STATION_ADDRESS,
    bind: Annotated[
        str,
        typer.Option(metavar="HOST:PORT", envvar="UNDERLAY_BIND", help="Where to serve the page."),
    ] = "127.0.0.1:8050",
    url: Annotated[
        str | None,
        typer.Option(
            "--url",
            metavar="URL",
            envvar="UNDERLAY_URL",
            help="The link to log, if a port is mapped.",
        ),
    ] = None,
    linger: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS",
            min=0,
            envvar="UNDERLAY_LINGER",
            help="Exit this long after the run ends, or when --patience runs out. "
            "Default: stay until Ctrl-C, and follow the next run.",
        ),
    ] = None,
    patience: options.Patience = options.DEFAULT_PATIENCE,
    keys: options.Keys = None,
    insecure: options.Insecure = False,
    quiet: options.Quiet = False,
) -> None:
    """Serve a live page of a network, and /metrics."""
    from basestation.status import Status
    from underlay.onlooker import StatusOnlooker
    from underlay.web.monitor import Monitor, listen_for_browsers
    from underlay_core.sockets import Sockets

    start_logging("monitor", quiet)
    address = Address.parse(bind.removeprefix("http://").rstrip("/"))
    with (
        listen_for_browsers(address, insecure) as listener,
        Sockets("monitor", keys) as sockets,
        Stop().on_signals() as stop,
    ):
        onlooker = StatusOnlooker(sockets, Address.parse(station), Status)
        log.info("the live page is at %s", url or f"http://{address.host}:{address.port}/")
        Monitor(onlooker).serve(listener, stop, linger, patience)
    if stop.requested:
        raise typer.Exit(INTERRUPTED)


def sniff(
    station: options.Station = STATION_ADDRESS,
    count: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Stop after this many grants.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON lines.")] = False,
    patience: options.Patience = options.DEFAULT_PATIENCE,
    keys: options.Keys = None,
) -> None:
    """Print the control channel, a line for each grant."""
    from underlay import sniffer
    from underlay.onlooker import ControlOnlooker
    from underlay_core.sockets import Sockets

    with Sockets("monitor", keys) as sockets:
        sniffer.sniff(ControlOnlooker(sockets, Address.parse(station)), as_json, count, patience)


def keys(folder: Annotated[Path, typer.Argument(metavar="DIR", help="A new folder.")]) -> None:
    """Make the CURVE certificates that --keys takes."""
    from underlay_core.keys import ROLES, make_keys

    make_keys(folder)
    print(f"Made keys for {', '.join(ROLES)} in {folder}.")
    print("Give every host all the *.key files, and only its own role's *.key_secret.")
