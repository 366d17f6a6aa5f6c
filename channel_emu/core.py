"""The channel emulator's side of the protocol: pilots for probes, and a verdict on every burst."""

from collections import OrderedDict
from dataclasses import dataclass, field
from hmac import compare_digest

from channel_emu.medium import Medium
from underlay_core.addresses import CONTROL_PORT, Address
from underlay_core.model.radio import exceeds, metered
from underlay_core.model.rates import Rates, decodes, rates_of
from underlay_core.node.core import AIR, CONTROL, STATION, unexpected
from underlay_core.node.member import Member
from underlay_core.program.logs import Throttle, log
from underlay_core.wire.messages import (
    BadMessage,
    Burst,
    Delivery,
    Feedback,
    Foul,
    FoulKind,
    Grant,
    Grants,
    Message,
    Ping,
    Pong,
    Probe,
    Sense,
    Sensed,
    Welcome,
)

SLOTS_REMEMBERED = 1024
EARLY_BURSTS_PER_USER = 4

_FOULS: dict[FoulKind, str] = {
    "ungranted": "sent without a grant",
    "double": "sent a second burst",
    "overpower": "sent above the maximum power",
}


@dataclass
class Use:
    """A user's grant in one slot, and the burst that it carried."""

    channel: int
    signature: int | None = None
    reopened: bool = False
    gains: tuple[float, float] | None = None  # as they are felt, if they were looked up
    delivery: Delivery | None = None


@dataclass
class Air:
    """What the emulator knows within one epoch."""

    medium: Medium
    max_power: float
    rates: Rates
    tickets: list[bytes]
    latest: int = -1
    slots: OrderedDict[int, dict[int, Use]] = field(default_factory=OrderedDict)
    early: list[Burst] = field(default_factory=list)


class ChannelEmulator(Member):
    role = "channel"

    def __init__(self, station: Address, patience: float, now: float) -> None:
        links = {
            STATION: f"the base station at {station}",
            CONTROL: f"the control channel at {station.shifted(CONTROL_PORT)}",
        }
        super().__init__(links, patience, now)
        self._air: Air | None = None
        self._fouls = 0
        self._foul_log = Throttle()

    def _welcomed(self, welcome: Welcome, now: float) -> None:
        part = welcome.channel
        if part is None or len(part.tickets) != len(part.links):
            raise BadMessage("a welcome without the channel's part")
        medium = Medium(part, welcome.seed, welcome.radio.slot_ms, self.helper)
        self._air = Air(medium, welcome.radio.max_power, rates_of(welcome.radio), part.tickets)

    def _granted(self, grant: Grant | Grants, repeated: bool, now: float) -> None:
        air = self._air
        assert air is not None
        users = (grant.user,) if isinstance(grant, Grant) else grant.users
        if (
            isinstance(grant, Grants) != air.medium.has_spectrum
            or len(users) != air.medium.channels
        ):
            raise BadMessage("a grant for other channels than there are")
        if (uses := air.slots.get(grant.slot)) is None:
            known = len(air.tickets)
            uses = {user: Use(at) for at, user in enumerate(users) if user and user <= known}
            for past in air.slots.get(grant.slot - 1, {}).values():
                past.delivery = None  # it has arrived, and may be large
            air.slots[grant.slot], air.latest = uses, max(air.latest, grant.slot)
            if len(air.slots) > SLOTS_REMEMBERED:
                air.slots.popitem(last=False)
        for user, use in uses.items():
            # A repeat says that the base station could not use what it got, if anything.
            use.reopened |= repeated
            use.gains = air.medium.felt(user, use.channel, grant.slot)  # while the SU is at work
        if air.medium.has_spectrum and (repeated or not uses):
            self._feed_back(air, grant.slot)
        if air.early:
            early, air.early = air.early, []
            for burst in early:
                self._judge(air, burst, now)

    def _from_station(self, message: Message, now: float) -> None:
        air = self._air
        if not isinstance(message, Sense):
            raise unexpected(message)
        if air and air.medium.has_spectrum and message.epoch == self.epoch:
            sensed = air.medium.sensed(message.slot)
            self.send(STATION, Sensed(slot=message.slot, epoch=message.epoch, sensed=sensed))

    def _feed_back(self, air: Air, slot: int) -> None:
        """Only for a slot that is granted, so the base station never decides on a true state."""
        feedback = Feedback(
            slot=slot,
            epoch=self.epoch or 0,
            active=air.medium.active(slot),
            deliveries=tuple(use.delivery for use in air.slots[slot].values() if use.delivery),
            sensed=air.medium.sensed(slot + 1),
        )
        self.send(STATION, feedback)

    def _from_air(self, peer: bytes, message: Message, now: float) -> None:
        if type(message) is Burst:
            packets = len(message.seqs)
            if len(message.arrivals) != packets or len(message.payloads) not in (0, packets):
                raise BadMessage("a burst whose lists differ in length")
            if air := self._air_for(message):
                self._judge(air, message, now)
        elif type(message) is Probe:
            if air := self._air_for(message):
                pilot = air.medium.pilot(message.user, message.slot, message.slots)
                self.send(AIR, pilot, peer)
        elif type(message) is Ping:
            self.send(AIR, Pong(epoch=self.epoch or 0), peer)
        else:
            raise unexpected(message)

    def _air_for(self, message: Probe | Burst) -> Air | None:
        """None until the emulator has joined. A sender without the user's ticket is refused."""
        air = self._air
        if air is None or self.epoch is None:
            return None
        if message.epoch != self.epoch:
            raise BadMessage("it belongs to another run, or to this one before a restart")
        user = message.user
        if user > len(air.tickets) or not compare_digest(air.tickets[user - 1], message.ticket):
            raise BadMessage(f"its sender is not user {user}")
        return air

    def _judge(self, air: Air, burst: Burst, now: float) -> None:
        uses = air.slots.get(burst.slot)
        if burst.slot > air.latest:
            _hold_for_its_grant(air, burst)
        elif uses is None:
            raise BadMessage(f"a burst for slot {burst.slot}, whose grant is not known here")
        elif (use := uses.get(burst.user)) is None:
            self._call_foul("ungranted", air, burst, 0, now)
        elif use.signature is None or use.reopened or use.signature == _signature(burst):
            self._carry(air, use, burst, now)
        else:
            self._call_foul("double", air, burst, use.channel, now)

    def _carry(self, air: Air, use: Use, burst: Burst, now: float) -> None:
        overpowered = exceeds(burst.power, air.max_power)
        if overpowered and use.signature is None:
            self._call_foul("overpower", air, burst, use.channel, now)
        direct, leak = use.gains or air.medium.felt(burst.user, use.channel, burst.slot)
        fits = decodes(len(burst.seqs), burst.power, direct, air.rates)
        outage = overpowered or not fits
        delivery = Delivery(
            slot=burst.slot,
            epoch=burst.epoch,
            user=burst.user,
            outage=outage,
            interference=metered(burst.power, leak),
            seqs=() if outage else burst.seqs,
            arrivals=() if outage else burst.arrivals,
            payloads=() if outage else burst.payloads,
        )
        if air.medium.has_spectrum:
            use.delivery = delivery
            if all(other.delivery for other in air.slots[burst.slot].values()):
                self._feed_back(air, burst.slot)
        else:
            self.send(STATION, delivery)
        use.signature, use.reopened = _signature(burst), False

    def _call_foul(self, kind: FoulKind, air: Air, burst: Burst, channel: int, now: float) -> None:
        """A burst without a grant names no channel, and is metered on the first."""
        self._fouls += 1
        _, leak = air.medium.felt(burst.user, channel, burst.slot)
        foul = Foul(
            slot=burst.slot,
            epoch=burst.epoch,
            number=self._fouls,
            kind=kind,
            channel=channel + 1,
            user=burst.user,
            interference=metered(burst.power, leak),
        )
        self.send(STATION, foul)
        if self._foul_log.allows(now):
            log.warning("user %d %s in slot %d", burst.user, _FOULS[kind], burst.slot)


def _hold_for_its_grant(air: Air, burst: Burst) -> None:
    """A burst can overtake its grant, since they come over different sockets."""
    if burst in air.early:
        return
    own = [early for early in air.early if early.user == burst.user]
    air.early.append(burst)
    if len(own) >= EARLY_BURSTS_PER_USER:
        air.early.remove(max([*own, burst], key=lambda early: early.slot))
        raise BadMessage(f"user {burst.user} sends bursts for slots that have not begun")


def _signature(burst: Burst) -> int:
    """Tells a repeat, which the protocol allows, from a second burst."""
    return hash((burst.power, burst.seqs))
