"""Runs the channel emulator, as `python -m channel_emu`."""

import time
from typing import Annotated

import typer
import zmq

from channel_emu.core import ChannelEmulator
from underlay_core.addresses import CHANNEL_ADDRESS, STATION_ADDRESS, Address
from underlay_core.errors import INTERRUPTED
from underlay_core.node.core import Link
from underlay_core.node.shell import Shell
from underlay_core.program import options
from underlay_core.program.logs import log, start_logging
from underlay_core.program.process import run_command
from underlay_core.wire.sockets import Sockets

app = options.command_line()


@app.command()
@options.with_groups
def main(
    *,
    station: options.Station = STATION_ADDRESS,
    bind: Annotated[
        str, options.bind("The address at which to listen for secondary users.")
    ] = CHANNEL_ADDRESS,
    node: options.Node,
) -> None:
    """Run the channel emulator, which stands in for the radio channel.

    It gets its part of the scenario from the base station. It gives the secondary users estimates
    of their gains, carries their bursts, and measures the interference at the primary users. The
    nodes may be started in any order.
    """
    start_logging("channel", node.quiet)
    station_address, own_address = Address.parse(station), Address.parse(bind)
    core = ChannelEmulator(station_address, node.patience, time.monotonic())
    with Sockets("channel", node.keys, node.insecure) as sockets:
        shell = Shell(core, sockets)
        shell.attach(Link.AIR, sockets.listen(zmq.ROUTER, own_address, admit=["su"]))
        log.info("listening for SUs at %s", own_address)
        shell.dial_station(station_address)
        shell.serve()
    if core.outcome == "interrupted":
        raise typer.Exit(INTERRUPTED)


if __name__ == "__main__":
    run_command(app, "python -m channel_emu")
