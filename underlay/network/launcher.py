"""The whole network as local processes, on free loopback ports."""

import secrets
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from basestation.interface import OngoingRun, Policy, Progress, RunFolder, Summary
from underlay.network.placement import MOST_USERS, Placement
from underlay.network.processes import Child, free_ports
from underlay.network.subscriber import StatusSubscriber
from underlay.results.run import Run, open_run
from underlay_core.addresses import STATION_PORTS, Address
from underlay_core.errors import INTERRUPTED, InputError, RunError
from underlay_core.program.logs import log
from underlay_core.program.options import DEFAULT_PATIENCE
from underlay_core.program.process import Stop, most_su_processes
from underlay_core.scenario.loading import as_scenario, name_of
from underlay_core.scenario.schema import Scenario
from underlay_core.usercode import unlisted
from underlay_core.wire.sockets import SHORTCUT, Sockets

_MONITOR_LINGER = 2.0  # seconds for an open page to fetch the result


def run_network(
    scenario: Scenario | str | Path,
    *,
    out: str | Path | None = None,
    realtime: bool = False,
    su_processes: int | None = None,
    policy: str | type[Policy] | None = None,
    pin: bool = True,
) -> Run:
    """Run a scenario with a process for each node. Ctrl-C returns the run so far.

    The run folder is `out`, or a new one under runs/. `su_processes` shares the users among that
    many processes; by default each has its own. Without `pin`, they are never held to one core.
    """
    name, scenario = name_of(scenario), as_scenario(scenario, {"policy.name": policy})
    require_enough_files(len(scenario.users), su_processes)
    folder = prepare_folder(Path(out) if out else None, name, scenario, realtime)
    summary = LocalNetwork(folder.path, len(scenario.users), su_processes, pin=pin).run()
    if summary.error:
        raise RunError(summary.error)
    return open_run(folder.path)


def require_enough_files(users: int, su_processes: int | None) -> None:
    wanted, most = min(su_processes or users, users), most_su_processes()
    if wanted > most:
        fewer = f", or share the users out with --su-processes {most}" if most > 0 else ""
        raise InputError(
            f"{wanted} SU processes need more open files than this shell allows. "
            f"Raise the limit with `ulimit -n`{fewer}."
        )


def prepare_folder(
    out: Path | None, name: str, scenario: Scenario, realtime: bool, record_limit: int | None = None
) -> RunFolder:
    """The base station then resumes this folder, whether it starts for the first time or not."""
    with unlisted.muted():
        OngoingRun(
            scenario, recording=False
        )  # a wrong policy or cost stops before anything is made
    folder = RunFolder.create(
        out, name, scenario, "network", realtime=realtime, record_limit=record_limit
    )
    folder.unlock()
    return folder


@dataclass
class LocalNetwork:
    folder: Path
    users: int
    su_processes: int | None = None
    patience: float = DEFAULT_PATIENCE
    insecure: bool = False
    monitor: bool = False
    pin: bool = True
    station: Address = field(
        default_factory=lambda: Address("127.0.0.1", free_ports(STATION_PORTS + 1))
    )

    def run(self, on_progress: Callable[[Progress], None] = lambda progress: None) -> Summary:
        """The summary says how the run ended. What ends it without one is raised."""
        children: list[Child] = []
        shortcut = {SHORTCUT: secrets.token_hex(8)} if sys.platform == "linux" else {}
        nodes: list[Child] = []
        may_pin = self.pin and self.users <= MOST_USERS and Placement.is_possible()
        placement = Placement() if may_pin else None

        def follow(progress: Progress) -> None:
            if placement:
                placement.update([node.pid for node in nodes if node.exit_code() is None], progress)
            on_progress(progress)

        with Stop().on_signals() as stop, Sockets("monitor") as sockets:
            subscriber = StatusSubscriber(sockets, self.station, Progress)
            try:
                for name, module, arguments in self._nodes():
                    children.append(Child(name, module, arguments, shortcut))
                    if stop.requested:
                        break
                nodes += children
                if self.monitor:
                    children.append(self._start_monitor())
                culprit = _supervise(nodes, stop, subscriber, follow)
                if self.monitor:
                    children[-1].wait(2 * _MONITOR_LINGER)
            finally:
                if placement:
                    placement.release()
                for child in children:
                    child.let_go()
                for child in children:
                    child.close()
        return self._outcome(children[0], culprit, stop)

    def _start_monitor(self) -> Child:
        """It is not supervised: whatever becomes of it, the run goes on."""
        page = f"127.0.0.1:{free_ports(1)}"
        log.info("the live page is at http://%s/", page)
        arguments = [
            f"--basestation={self.station}",
            f"--bind={page}",
            f"--linger={_MONITOR_LINGER}",
        ]
        return Child("the monitor", "underlay", ["monitor", "--quiet", *arguments], {})

    def _nodes(self) -> list[tuple[str, str, list[str]]]:
        station, channel = str(self.station), str(self.station.shifted(STATION_PORTS))
        common = ["--quiet", f"--patience={self.patience}"]
        resume = ["--launched", f"--resume={self.folder.absolute()}", f"--bind={station}"]
        joining = [*common, f"--basestation={station}"]
        nodes = [
            ("the base station", "basestation", [*common, *resume]),
            ("the channel emulator", "channel_emu", [*joining, f"--bind={channel}"]),
        ]
        joining += [f"--channel={channel}"] + ["--insecure"] * self.insecure
        processes = min(self.su_processes or self.users, self.users)
        for number in range(processes):
            first = number * self.users // processes + 1
            last = (number + 1) * self.users // processes
            ids = str(first) if first == last else f"{first}-{last}"
            nodes.append((f"SU {ids}", "su_node", [*joining, f"--id={ids}"]))
        return nodes

    def _outcome(self, station: Child, culprit: Child | None, stop: Stop) -> Summary:
        if culprit is None and station.exit_code() == 0:
            summary = RunFolder.open(self.folder).read_summary()
            assert summary is not None
            return summary
        if stop.requested and culprit is None and not station.last_lines:
            raise KeyboardInterrupt
        culprit = culprit or station
        said = "".join(culprit.last_lines).strip()
        kind = InputError if culprit.exit_code() == InputError.exit_code else RunError
        raise kind(f"{culprit.name} stopped: {said or f'exit code {culprit.exit_code()}'}")


def _supervise(
    children: list[Child],
    stop: Stop,
    subscriber: StatusSubscriber[Progress],
    on_progress: Callable[[Progress], None],
) -> Child | None:
    """Until the base station ends. Returns the node whose failure ended the run, if one did."""
    station, *others = children
    culprit, is_ending = None, False
    while station.exit_code() is None or (
        station.was_killed and not (stop.requested or culprit) and station.restart()
    ):
        ended = [child for child in others if child.exit_code() not in (None, 0)]
        # The base station says that the run is over before the nodes can know, and exit.
        while progress := subscriber.next(0.05):
            on_progress(progress)
            is_ending |= progress.status != "running"
        for child in () if is_ending else ended:
            is_stopped = child.was_killed or child.exit_code() == INTERRUPTED
            if not (is_stopped and child.restart()):
                culprit = child
        if (stop.requested or culprit) and not is_ending:
            station.interrupt()
            is_ending = True
    return culprit
