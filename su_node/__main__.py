"""Runs one or more secondary users, as `python -m su_node`."""

import re
import time
from typing import Annotated

import typer
import zmq

from su_node.core import SecondaryUser
from su_node.ingress import Ingress
from underlay_core.addresses import CHANNEL_ADDRESS, STATION_ADDRESS, Address
from underlay_core.errors import INTERRUPTED, InputError
from underlay_core.limits import MAX_USERS
from underlay_core.node.core import Link
from underlay_core.node.shell import Shell
from underlay_core.program import options
from underlay_core.program.logs import start_logging
from underlay_core.program.process import run_command
from underlay_core.wire.sockets import Sockets

app = options.command_line()


@app.command()
@options.with_groups
def main(
    *,
    station: options.Station = STATION_ADDRESS,
    channel: Annotated[
        str,
        typer.Option(
            metavar="ADDRESS",
            envvar="UNDERLAY_CHANNEL",
            help="The address at which the channel emulator listens.",
        ),
    ] = CHANNEL_ADDRESS,
    ids: Annotated[
        str | None,
        typer.Option(
            "--id",
            metavar="N",
            envvar="UNDERLAY_ID",
            help="The number of the user to run, counted from 1. Give several as in 1-64 or 1,3. "
            "Default: the next user that no node has taken.",
        ),
    ] = None,
    node: options.Node,
) -> None:
    """Run a secondary user, or several.

    It gets its part of the scenario from the base station. When it is granted a slot, it sends
    its packets through the channel emulator. The nodes may be started in any order.
    """
    start_logging(f"su {ids}" if ids else "su", node.quiet)
    station_address, channel_address = Address.parse(station), Address.parse(channel)
    users = parse_ids(ids) if ids else ()
    core = SecondaryUser(station_address, channel_address, users, node.patience, time.monotonic())
    with Sockets("su", node.keys, node.insecure) as sockets:
        shell = Shell(core, sockets)
        shell.dial_station(station_address)
        shell.dial(Link.AIR, zmq.DEALER, channel_address, "channel")
        shell.serve(Ingress(core, shell, sockets.may_expose).attend)
    if core.outcome == "interrupted":
        raise typer.Exit(INTERRUPTED)


def parse_ids(text: str) -> tuple[int, ...]:
    """Return the users that an --id such as "1-64" or "1,3" names, in ascending order."""
    users: set[int] = set()
    for part in text.split(","):
        match = re.fullmatch(r"\s*(\d{1,9})(?:-(\d{1,9}))?\s*", part)
        first, last = (int(match[1]), int(match[2] or match[1])) if match else (0, 0)
        if not 1 <= first <= last <= MAX_USERS:
            raise InputError(
                f"--id is {text!r}. It must be a user from 1 to {MAX_USERS}, "
                "or several, as in 1-64 or 1,3."
            )
        users.update(range(first, last + 1))
    return tuple(sorted(users))


if __name__ == "__main__":
    run_command(app, "python -m su_node")
