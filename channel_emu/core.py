"""The channel emulator's side of the protocol: pilots for probes, and a verdict on every burst."""

import hmac
from collections import OrderedDict
from dataclasses import dataclass, field

from channel_emu.medium import Medium
from underlay_core.addresses import CONTROL_PORT, Address
from underlay_core.logs import Throttle, log
from underlay_core.member import Member
from underlay_core.messages import (
    BadMessage,
    Burst,
    Delivery,
    Foul,
    FoulKind,
    Grant,
    Message,
    Ping,
    Pong,
    Probe,
    Welcome,
)
from underlay_core.node import Link, unexpected
from underlay_core.radio import Radio, decodes, exceeds, metered

SLOTS_REMEMBERED = 1024
EARLY_BURSTS_PER_USER = 4

_FOULS: dict[FoulKind, str] = {
    "ungranted": "sent without a grant",
    "double": "sent a second burst",
    "overpower": "sent above the maximum power",
}


@dataclass
class SlotUse:
    """Who was granted a slot, and the signature of the burst that it carried."""

    user: int | None
    signature: int | None = None
    reopened: bool = False


@dataclass
class Air:
    """What the emulator knows within one epoch."""

    medium: Medium
    radio: Radio
    tickets: list[bytes]
    latest: int = -1
    slots: OrderedDict[int, SlotUse] = field(default_factory=OrderedDict)
    early: list[Burst] = field(default_factory=list)


class ChannelEmulator(Member):
    role = "channel"

    def __init__(self, station: Address, patience: float, now: float) -> None:
        links = {
            Link.STATION: f"the base station at {station}",
            Link.CONTROL: f"the control channel at {station.shifted(CONTROL_PORT)}",
        }
        super().__init__(links, patience, now)
        self._air: Air | None = None
        self._fouls = 0
        self._foul_log = Throttle()

    def _welcomed(self, welcome: Welcome, now: float) -> None:
        part = welcome.channel
        if part is None or len(part.tickets) != len(part.links):
            raise BadMessage("a welcome without the channel's part")
        medium = Medium(part, welcome.seed, welcome.radio.slot_ms)
        self._air = Air(medium, welcome.radio, part.tickets)

    def _granted(self, grant: Grant, repeated: bool, now: float) -> None:
        air = self._air
        assert air is not None
        use = air.slots.setdefault(grant.slot, SlotUse(grant.user))
        # A repeat says that the base station could not use what it got, if anything.
        use.reopened |= repeated
        air.latest = max(air.latest, grant.slot)
        if len(air.slots) > SLOTS_REMEMBERED:
            air.slots.popitem(last=False)
        if air.early:
            early, air.early = air.early, []
            for burst in early:
                self._judge(air, burst, now)
        elif grant.user and not repeated:
            self.expected = Link.AIR

    def _from_station(self, message: Message, now: float) -> None:
        raise unexpected(message)

    def _from_air(self, peer: bytes, message: Message, now: float) -> None:
        air = self._air
        match message:
            case Ping():
                self._send(Link.AIR, Pong(epoch=self.epoch or 0), peer)
            case Probe() | Burst():
                if air is None or self.epoch is None:
                    return
                _check_sender(air, message, self.epoch)
                if isinstance(message, Burst):
                    self._judge(air, message, now)
                else:
                    pilot = air.medium.pilot(message.user, message.slot, message.slots)
                    self._send(Link.AIR, pilot, peer)
            case _:
                raise unexpected(message)

    def _judge(self, air: Air, burst: Burst, now: float) -> None:
        use = air.slots.get(burst.slot)
        if burst.slot > air.latest:
            self.expected = Link.CONTROL
            _hold_for_its_grant(air, burst)
        elif use is None:
            raise BadMessage(f"a burst for slot {burst.slot}, whose grant is not known here")
        elif use.user != burst.user:
            self._call_foul("ungranted", air, burst, now)
        elif use.signature not in (None, _signature(burst)) and not use.reopened:
            self._call_foul("double", air, burst, now)
        else:
            if use.signature is None and exceeds(burst.power, air.radio.max_power):
                self._call_foul("overpower", air, burst, now)
            use.signature, use.reopened = _signature(burst), False
            self.expected = Link.CONTROL
            self._send(Link.STATION, _delivery(air, burst))

    def _call_foul(self, kind: FoulKind, air: Air, burst: Burst, now: float) -> None:
        self._fouls += 1
        _, leak = air.medium.true_gains(burst.user, burst.slot)
        foul = Foul(
            slot=burst.slot,
            epoch=burst.epoch,
            number=self._fouls,
            kind=kind,
            user=burst.user,
            interference=metered(burst.power, leak),
        )
        self._send(Link.STATION, foul)
        if self._foul_log.allows(now):
            log.warning("user %d %s in slot %d", burst.user, _FOULS[kind], burst.slot)


def _check_sender(air: Air, message: Probe | Burst, epoch: int) -> None:
    if message.epoch != epoch:
        raise BadMessage("it belongs to another run, or to this one before a restart")
    tickets = air.tickets[message.user - 1 : message.user]
    if not tickets or not hmac.compare_digest(tickets[0], message.ticket):
        raise BadMessage(f"its sender is not user {message.user}")


def _hold_for_its_grant(air: Air, burst: Burst) -> None:
    """A burst can overtake its grant, since they come over different sockets."""
    if burst in air.early:
        return
    own = [early for early in air.early if early.user == burst.user]
    air.early.append(burst)
    if len(own) >= EARLY_BURSTS_PER_USER:
        air.early.remove(max([*own, burst], key=lambda early: early.slot))
        raise BadMessage(f"user {burst.user} sends bursts for slots that have not begun")


def _delivery(air: Air, burst: Burst) -> Delivery:
    direct, leak = air.medium.true_gains(burst.user, burst.slot)
    lawful = not exceeds(burst.power, air.radio.max_power)
    decoded = lawful and decodes(len(burst.seqs), burst.power, direct, air.radio.packets_per_nat)
    return Delivery(
        slot=burst.slot,
        epoch=burst.epoch,
        user=burst.user,
        outage=not decoded,
        interference=metered(burst.power, leak),
        seqs=burst.seqs if decoded else (),
        arrivals=burst.arrivals if decoded else (),
        payloads=burst.payloads if decoded else (),
    )


def _signature(burst: Burst) -> int:
    """Tells a repeat, which the protocol allows, from a second burst."""
    return hash((burst.power, burst.seqs))
