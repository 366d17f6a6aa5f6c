"""Runs the whole network as local processes, on free loopback ports."""

import numbers
import secrets
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from basestation.interface import (
    OngoingRun,
    Policy,
    Progress,
    RunFolder,
    Summary,
    say_if_not_ahead,
    warn_if_repeat_differs,
)
from underlay.network.processes import Child, free_ports
from underlay.network.subscriber import StatusSubscriber
from underlay.records.run import Run, open_run
from underlay_core.addresses import STATION_PORTS, Address
from underlay_core.errors import INTERRUPTED, InputError, RunError
from underlay_core.limits import MOST_IN_FLIGHT
from underlay_core.program.logs import log
from underlay_core.program.options import DEFAULT_PATIENCE
from underlay_core.program.process import Stop, most_su_processes
from underlay_core.scenario.loading import as_scenario, name_of
from underlay_core.scenario.schema import Scenario
from underlay_core.wire.sockets import SHORTCUT, Sockets

_LINGER = 2.0  # seconds for an open page to fetch the result


def run_network(
    scenario: Scenario | str | Path,
    *,
    out: str | Path | None = None,
    realtime: bool = False,
    su_processes: int | None = None,
    policy: str | type[Policy] | None = None,
    pin: bool = False,
    in_flight: int = MOST_IN_FLIGHT,
) -> Run:
    """Run a scenario over sockets, with a local process for each node.

    A node that is killed is started again. Ctrl-C stops the nodes and returns the run so far.

    Args:
        scenario: A scenario, its file, or the name of a bundled one.
        out: The run folder to write, which must be new or empty. None makes one under runs/.
        realtime: If True, a slot lasts the scenario's `radio.slot_ms` milliseconds. If False,
            each slot begins as soon as the one before it has ended.
        su_processes: How many processes the users are shared among. None gives each its own.
        policy: A policy in place of the scenario's: a built-in one's name, "file.py:Name", or a
            subclass of `Policy`.
        pin: If True, all nodes are held to one core, which is faster on some machines. It has
            an effect only on Linux.
        in_flight: The most slots that are granted ahead of their deliveries, up to 200. With 1,
            each slot waits for its delivery. The result is the same.

    Returns:
        The run, read from its folder. Its delays are in slots.

    Raises:
        InputError: If the scenario or the policy is wrong, if `out` is not empty, or if
            `ulimit -n` is too low for that many processes.
        RunError: If the policy or a node fails during the run.
    """
    if not isinstance(in_flight, numbers.Integral) or in_flight < 1:
        raise InputError(f"in_flight is {in_flight!r:.60}. It must be a whole number, at least 1.")
    name = name_of(scenario)
    scenario = as_scenario(scenario, {"policy.name": policy})
    network = LocalNetwork(scenario, su_processes, pin=pin, in_flight=in_flight)
    folder = network.prepare_folder(Path(out) if out else None, name, realtime)
    summary = network.run(folder)
    if summary.error:
        raise RunError(summary.error)
    return open_run(folder)


@dataclass
class LocalNetwork:
    """Starts a process for each node of a scenario, and watches over them."""

    scenario: Scenario
    su_processes: int | None = None
    patience: float = DEFAULT_PATIENCE
    insecure: bool = False
    monitor: bool = False
    pin: bool = False
    in_flight: int = MOST_IN_FLIGHT

    def __post_init__(self) -> None:
        """Choose the ports, or raise InputError if `ulimit -n` is too low for the SU processes."""
        self._users = len(self.scenario.users)
        self._processes = min(self.su_processes or self._users, self._users)
        if self._processes > (most := most_su_processes()):
            remedy = f", or share the users out with --su-processes {most}" if most > 0 else ""
            raise InputError(
                f"{self._processes} SU processes need more open files than this shell allows. "
                f"Raise the limit with `ulimit -n`{remedy}."
            )
        self.station = Address("127.0.0.1", free_ports(STATION_PORTS + 1))

    def prepare_folder(
        self, out: Path | None, name: str, realtime: bool, record_limit: int | None = None
    ) -> Path:
        """Make the folder of a new run, and leave it unlocked for the base station.

        That is always told to resume it, so one command serves both for a start and a restart.
        """
        OngoingRun(
            self.scenario, recording=False
        )  # a wrong policy raises before anything is written
        folder = RunFolder.create(
            out, name, self.scenario, "network", realtime=realtime, record_limit=record_limit
        )
        folder.unlock()
        return folder.path

    def run(
        self, folder: Path, on_progress: Callable[[Progress], None] = lambda _: None
    ) -> Summary:
        """Run the nodes until the base station ends, and return its summary.

        The summary says how the run ended. If there is none, the failure of the node that ended the
        run is raised.
        """
        children: list[Child] = []
        variables = {SHORTCUT: secrets.token_hex(8)} if sys.platform == "linux" else {}
        say_if_not_ahead(self.scenario, self.in_flight)

        with Stop().on_signals() as stop, Sockets("monitor") as sockets:
            subscriber = StatusSubscriber(sockets, self.station, Progress)
            try:
                for name, module, arguments in self._nodes(folder):
                    children.append(Child(name, module, arguments, variables, pin=self.pin))
                    if stop.requested:
                        break
                nodes = children.copy()
                if self.monitor:
                    children.append(self._start_monitor())
                culprit = _supervise(nodes, stop, subscriber, on_progress)
                if self.monitor:
                    children[-1].process.wait_for_exit(2 * _LINGER)
            finally:
                for child in children:
                    child.process.ask_to_end()
                for child in children:
                    child.close()
        if culprit or children[0].exit_code() != 0:
            raise _failure(children[0], culprit, stop)
        summary = RunFolder.open(folder).read_summary()
        assert summary is not None
        warn_if_repeat_differs(self.scenario, summary)
        return summary

    def _start_monitor(self) -> Child:
        """Start the live page. It is not supervised, so the run goes on if it fails."""
        page = f"127.0.0.1:{free_ports(1)}"
        log.info("the live page is at http://%s/", page)
        arguments = [f"--basestation={self.station}", f"--bind={page}", f"--linger={_LINGER}"]
        return Child("the monitor", "underlay", ["monitor", "--quiet", *arguments], {})

    def _nodes(self, folder: Path) -> list[tuple[str, str, list[str]]]:
        """Return the name, module and arguments of each node, the base station first."""
        station, channel = self.station, self.station.shifted(STATION_PORTS)
        common = ["--quiet", f"--patience={self.patience}"]
        resume = ["--launched", f"--resume={folder.absolute()}", f"--bind={station}"]
        resume.append(f"--in-flight={self.in_flight}")
        joining = [*common, f"--basestation={station}"]
        nodes = [
            ("the base station", "basestation", [*common, *resume]),
            ("the channel emulator", "channel_emu", [*joining, f"--bind={channel}"]),
        ]
        joining.append(f"--channel={channel}")
        if self.insecure:
            joining.append("--insecure")
        for number in range(self._processes):
            first = number * self._users // self._processes + 1
            last = (number + 1) * self._users // self._processes
            ids = str(first) if first == last else f"{first}-{last}"
            nodes.append((f"SU {ids}", "su_node", [*joining, f"--id={ids}"]))
        return nodes


def _failure(station: Child, culprit: Child | None, stop: Stop) -> BaseException:
    """Make the error of a run that a node ended, from that node's last words."""
    if stop.requested and culprit is None and not station.last_lines:
        return KeyboardInterrupt()
    culprit = culprit or station
    reason = "".join(culprit.last_lines).strip() or f"exit code {culprit.exit_code()}"
    kind = InputError if culprit.exit_code() == InputError.exit_code else RunError
    return kind(f"{culprit.name} stopped: {reason}")


def _supervise(
    children: list[Child],
    stop: Stop,
    subscriber: StatusSubscriber[Progress],
    on_progress: Callable[[Progress], None],
) -> Child | None:
    """Restart killed nodes and pass on the progress, until the base station ends.

    Return the node whose failure ended the run, if one did.
    """
    station, *others = children
    culprit, is_ending = None, False
    while True:
        if station.exit_code() is not None:
            may_restart = station.was_killed and not stop.requested and culprit is None
            if not (may_restart and station.restart()):
                return culprit

        ended = [child for child in others if child.exit_code() not in (None, 0)]
        # The base station says that the run is over before the nodes can know, and exit.
        while progress := subscriber.next(0.05):
            on_progress(progress)
            is_ending |= progress.status != "running"
        if is_ending:
            continue

        for child in ended:
            is_stopped = child.was_killed or child.exit_code() == INTERRUPTED
            if not (is_stopped and child.restart()):
                culprit = child
        if stop.requested or culprit:
            station.process.terminate()
            is_ending = True
