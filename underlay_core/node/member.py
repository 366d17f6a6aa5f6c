"""How an SU or the channel emulator joins the base station, stays with it, and leaves.

    joining --welcome--> joined --every link heard--> ready --end--> done
       ^____________________|__________________________|
                 rejoin, or a queue out of step

Nothing is assumed to arrive: a hello is repeated until it is answered, and a link that has gone
silent is reopened, since TCP may never notice that it was cut.
"""

import math
from dataclasses import dataclass, field

from underlay_core.errors import InputError, RunError
from underlay_core.node.core import AIR, CONTROL, HEARTBEAT, STATION, Core, Link
from underlay_core.program.logs import Throttle, log
from underlay_core.program.wording import name_users, printable
from underlay_core.wire.messages import (
    HIGHEST_PROTOCOL,
    PROTOCOL,
    Beacon,
    Bye,
    Contents,
    End,
    Grant,
    Grants,
    Hello,
    Message,
    Piece,
    Ping,
    Refusal,
    Rejoin,
    Role,
    Welcome,
)
from underlay_core.wire.pieces import Download

EAGER_HEARTBEAT = 0.05  # until the node is ready
SILENCE = 2.0  # after which a link is in doubt


@dataclass
class Watch:
    """When a link last showed life."""

    name: str
    heard: float
    proven: bool = False
    reopenings: int = 0
    reminder: Throttle = field(default_factory=Throttle)

    def hear(self, now: float) -> None:
        self.heard = now
        self.reopenings = 0

    def due_for_reopening(self, now: float) -> bool:
        """The gaps grow, so that a long message on a slow link gets through in the end."""
        return now - self.heard > SILENCE * math.pow(self.reopenings + 1, 1.5)


_GRANTS = Grant, Grants


class Member(Core):
    role: Role

    def __init__(self, links: dict[Link, str], patience: float, now: float) -> None:
        """`links` says who is at the far end of each link, and where, for the log."""
        super().__init__()
        self.epoch: int | None = None
        self.wanted: tuple[int, ...] = ()
        self.held: tuple[int, ...] = ()
        self._run: str | None = None
        self._attempt = 0
        self._patience = patience
        self._watches = {link: Watch(name, now) for link, name in links.items()}
        self._station_waits = Throttle()
        self._download = Download()

    @property
    def ready(self) -> bool:
        return self.epoch is not None and all(watch.proven for watch in self._watches.values())

    def tick(self, now: float) -> None:
        for link, watch in self._watches.items():
            self._check(link, watch, now)
        self._say_hello()
        self._fetch(now)
        self.deadline = now + (
            HEARTBEAT if self.ready or self._download.is_under_way else EAGER_HEARTBEAT
        )

    def _check(self, link: Link, watch: Watch, now: float) -> None:
        silent = now - watch.heard
        if watch.due_for_reopening(now):
            watch.reopenings += 1
            watch.proven = False
            self.stale_links.append(link)
        # While the base station answers, it is the one to decide when the run has failed.
        if link is STATION and silent > self._patience:
            raise RunError(
                f"gave up on {watch.name} after {self._patience:g} s. "
                "Check that it runs, and that both have the same --keys or none. "
                "--patience sets the wait."
            )
        is_implied = link is CONTROL and not self._watches[STATION].proven
        if silent > HEARTBEAT and not (watch.proven or is_implied) and watch.reminder.allows(now):
            log.info("waiting for %s", watch.name)

    def receive(self, link: Link, peer: bytes, message: Message, now: float) -> None:
        if link is AIR:
            self._from_air(peer, message, now)
            return
        watch = self._watches[link]
        watch.heard, watch.reopenings = now, 0
        if not isinstance(message, _GRANTS):
            self._attend(link, message, now)
        elif message.epoch == self.epoch:
            if not watch.proven:
                self._prove(link)
            self._granted(message, link is STATION, now)

    def _attend(self, link: Link, message: Message, now: float) -> None:
        if link is STATION:
            self._prove(link)
        match message:
            case Beacon():
                self._hear_beacon(link, message, now)
            case End():
                self._end(message, link)
            case Welcome():
                self._join(message, now)
            case Contents():
                if self.epoch is None and message.attempt == self._attempt:
                    self._download.begin(message)
                    self._go_on_fetching(now)
            case Piece():
                self._download.add(message, now)
                self._go_on_fetching(now)
            case Rejoin():
                if message.attempt == self._attempt and self.epoch is not None:
                    self._rejoin()
            case Refusal():
                raise InputError(f"refused by the base station: {printable(message.reason)}")
            case Ping():
                self._say_hello()
            case _:
                self._from_station(message, now)

    def _prove(self, link: Link) -> None:
        watch = self._watches[link]
        if not watch.proven:
            watch.proven = True
            if self.ready:
                self._say_hello()

    def _hear_beacon(self, link: Link, beacon: Beacon, now: float) -> None:
        if beacon.epoch == self.epoch:
            self._prove(link)
        if beacon.waiting_for and self._station_waits.allows(now):
            log.info("the base station is waiting for %s", printable(beacon.waiting_for))

    def _join(self, welcome: Welcome, now: float) -> None:
        if self.epoch is not None or welcome.attempt != self._attempt:
            return
        self._welcomed(welcome, now)
        self._run, self.epoch, self.topics = welcome.run, welcome.epoch, welcome.topics
        for link, watch in self._watches.items():
            watch.proven, watch.heard = link is STATION, now
        log.info("joined at slot %d as %s", welcome.slot, self._title())
        self.deadline = now

    def _go_on_fetching(self, now: float) -> None:
        self._fetch(now)
        if welcome := self._download.take_welcome():
            self._join(welcome, now)

    def _fetch(self, now: float) -> None:
        if fetch := self._download.next_fetch(now):
            self.send(STATION, fetch)

    def _rejoin(self) -> None:
        self.epoch = None
        self._attempt += 1
        self.deadline = -math.inf

    def _end(self, end: End, link: Link) -> None:
        if self.outcome:  # it comes on both links
            return
        if end.run != self._run and not (self._run is None and link is STATION):
            return
        self.send(STATION, Bye(slot=end.slot))
        if end.outcome == "failed":
            raise RunError(f"the base station stopped the run: {printable(end.reason)}")
        log.info("the run is over: %s after %s slots", end.outcome, f"{end.slot:,}")
        self.outcome = end.outcome

    def _say_hello(self) -> None:
        hello = Hello(
            protocol=PROTOCOL,
            role=self.role,
            run=self._run,
            epoch=self.epoch,
            attempt=self._attempt,
            users=self.wanted,
            held=self.held,
            ready=self.ready,
            highest=HIGHEST_PROTOCOL,
            fetches=True,
        )
        self.send(STATION, hello)

    def _title(self) -> str:
        return name_users(self.held) if self.held else "the channel emulator"

    def _welcomed(self, welcome: Welcome, now: float) -> None:
        raise NotImplementedError

    def _granted(self, grant: Grant | Grants, repeated: bool, now: float) -> None:
        raise NotImplementedError

    def _from_station(self, message: Message, now: float) -> None:
        raise NotImplementedError

    def _from_air(self, peer: bytes, message: Message, now: float) -> None:
        raise NotImplementedError
