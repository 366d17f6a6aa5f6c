"""Defines `underlay monitor`, `sniff` and `keys`, which serve a running network."""

from pathlib import Path
from typing import Annotated

import typer

from underlay_core.addresses import STATION_ADDRESS, Address
from underlay_core.errors import INTERRUPTED
from underlay_core.program import options
from underlay_core.program.logs import log, start_logging
from underlay_core.program.process import Stop


def monitor(
    *,
    station: options.Station = STATION_ADDRESS,
    bind: Annotated[
        str, options.bind("The address at which to serve the page.", "HOST:PORT")
    ] = "127.0.0.1:8050",
    url: Annotated[
        str | None,
        typer.Option(
            "--url",
            metavar="URL",
            envvar="UNDERLAY_URL",
            help="The link to show in the log, if browsers reach the page at another address, "
            "as through a container's mapped port.",
        ),
    ] = None,
    allow_host: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            envvar="UNDERLAY_ALLOW_HOST",
            help="A further host name under which browsers may ask for the page, or * for any. "
            "May be repeated.",
        ),
    ] = None,
    linger: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS",
            min=0,
            envvar="UNDERLAY_LINGER",
            help="Exit this many seconds after the run ends, or when --patience runs out. "
            "Default: stay until Ctrl-C, and show the next run too.",
        ),
    ] = None,
    node: options.Node,
) -> None:
    """Show a running network on a live web page.

    The same server offers metrics for Prometheus, at /metrics. It only listens, and changes no
    result.
    """
    from basestation.interface import Status
    from underlay.network.subscriber import StatusSubscriber
    from underlay.web.monitor import Monitor, listen_for_browsers
    from underlay_core.wire.sockets import Sockets

    start_logging("monitor", node.quiet)
    address = Address.parse(bind.removeprefix("http://").rstrip("/"))
    with (
        listen_for_browsers(address, node.insecure) as listener,
        Sockets("monitor", node.keys) as sockets,
        Stop().on_signals() as stop,
    ):
        subscriber = StatusSubscriber(sockets, Address.parse(station), Status)
        log.info("the live page is at %s", url or f"http://{address.host}:{address.port}/")
        names = [name for given in allow_host or () for name in given.split(",")]
        Monitor(subscriber, [address.host, url or "", *names]).serve(
            listener, stop, linger, node.patience
        )
    if stop.requested:
        raise typer.Exit(INTERRUPTED)


def sniff(
    station: options.Station = STATION_ADDRESS,
    count: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Stop after this many grants.")
    ] = None,
    as_json: options.Json = False,
    patience: options.Patience = options.DEFAULT_PATIENCE,
    keys: options.Keys = None,
) -> None:
    """Print the grants of a running network, one on each line.

    A grant is the base station's message that says who may send in a slot.
    """
    from underlay.network import sniffer
    from underlay.network.subscriber import ControlSubscriber
    from underlay_core.wire.sockets import Sockets

    with Sockets("monitor", keys) as sockets:
        sniffer.sniff(ControlSubscriber(sockets, Address.parse(station)), as_json, count, patience)


def keys(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="A new folder to write the keys into.")
    ],
) -> None:
    """Make the keys that encrypt a network of several hosts.

    Each role gets a public and a secret CURVE key. Start every node with `--keys DIR` to use them.
    """
    from underlay_core.wire.keys import ROLES, make_keys

    make_keys(folder)
    print(f"Made keys for {', '.join(ROLES)} in {folder}.")
    print("Give every host all the *.key files, and only its own role's *.key_secret.")
