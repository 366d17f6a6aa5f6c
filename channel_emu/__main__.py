"""`python -m channel_emu`"""

import time
from typing import Annotated

import typer
import zmq

from channel_emu.core import ChannelEmulator
from underlay_core import options
from underlay_core.addresses import CHANNEL_ADDRESS, STATION_ADDRESS, Address
from underlay_core.errors import INTERRUPTED
from underlay_core.logs import log, start_logging
from underlay_core.node import Link
from underlay_core.process import run_command
from underlay_core.shell import Shell
from underlay_core.sockets import Sockets

app = options.command_line()


@app.command()
def main(
    station: options.Station = STATION_ADDRESS,
    bind: Annotated[
        str,
        typer.Option(metavar="ADDRESS", envvar="UNDERLAY_BIND", help="Where to listen for SUs."),
    ] = CHANNEL_ADDRESS,
    patience: options.Patience = options.DEFAULT_PATIENCE,
    keys: options.Keys = None,
    insecure: options.Insecure = False,
    quiet: options.Quiet = False,
) -> None:
    """The channel emulator. It gets the channels from the base station when it joins, gives the
    SUs their estimates, carries their bursts, and meters interference. Nodes start in any order."""
    start_logging("channel", quiet)
    station_address, own_address = Address.parse(station), Address.parse(bind)
    core = ChannelEmulator(station_address, patience, time.monotonic())
    with Sockets("channel", keys, insecure) as sockets:
        shell = Shell(core, sockets)
        shell.attach(Link.AIR, sockets.listen(zmq.ROUTER, own_address, admit=["su"]))
        log.info("listening for SUs at %s", own_address)
        shell.dial_station(station_address)
        shell.serve()
    if core.outcome == "interrupted":
        raise typer.Exit(INTERRUPTED)


if __name__ == "__main__":
    run_command(app, "python -m channel_emu")
