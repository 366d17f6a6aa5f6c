"""When the base station can tell what a slot will deliver, and so need not wait to hear it."""

from typing import Any

from msgspec.structs import replace

from basestation.protocol.backlog import Backlogs
from basestation.protocol.flight import Flight, Heard
from basestation.scheduling.policy import Channels
from basestation.slot import UNMETERED, SlotCycle
from underlay_core.model.primary import Always
from underlay_core.model.radio import exceeds, metered
from underlay_core.scenario.schema import Scenario
from underlay_core.wire.messages import Delivery, Foul

READS_METER = "the policy reads was_metered, which imperfect estimates leave unknown"


class Unforeseen(BaseException):
    """Slots were settled on a guess that does not hold, so the run must go back.

    It is no Exception, because it must get through a policy that catches those.
    """


def why_not_ahead(scenario: Scenario) -> str | None:
    """Say why this scenario's slots must each wait for their deliveries, if they must."""
    csi, sensing = scenario.csi, scenario.sensing
    if scenario.has_live_traffic:
        return "real packets cannot be reported ahead"
    if csi.lag or csi.applied_margin < csi.safe_margin:
        return "the margin is not safe, so any burst may be an outage"
    if all(user.success_chance < 1 for user in scenario.users):
        return "no user is sure of success, so any burst may be an outage"
    if sensing and (sensing.miss or sensing.false_alarm) and not is_always_on(scenario):
        return "sensing errors leave the primary users' true states unknown"
    if csi.error and any(channel.mean_interference_limit for channel in scenario.channels):
        return (
            "a mean limit needs the metered interference, which imperfect estimates leave unknown"
        )
    return None


def describe_foul(foul: Foul) -> str:
    """Say why no more slots are foreseen after this foul."""
    return f"user {foul.user}'s burst in slot {foul.slot:,} was a foul ({foul.kind})"


def is_always_on(scenario: Scenario) -> bool:
    """Tell whether every primary user is always on, and always sensed so."""
    if scenario.sensing and scenario.sensing.miss:
        return False
    return all(isinstance(channel.primary, Always) for channel in scenario.channels)


class WatchedChannels(Channels):
    """The channels as a policy sees them, where `was_metered` may not be known yet.

    Attributes:
        is_unknown: Whether the last slot's interference is yet to be heard.
        was_read: Whether the policy has ever asked for it.
        was_read_too_soon: Whether it did so while that was unknown. It was then stopped by
            Unforeseen, which it may have caught.
    """

    is_unknown = was_read = was_read_too_soon = False
    _was_metered: Any

    @property
    def was_metered(self) -> Any:  # type: ignore[override]
        self.was_read = True
        if self.is_unknown:
            self.was_read_too_soon = True
            raise Unforeseen(READS_METER)
        return self._was_metered

    def __reduce__(self) -> tuple[Any, ...]:
        """Count a copy as a reading, and make it of the plain class, since no one can watch it."""
        return object.__new__, (Channels,), vars(self) | {"was_metered": self.was_metered}


class Foresight:
    """Works out a slot's deliveries from its grants, and later holds the real ones against them.

    With a safe margin, a burst gets through if it is within the capacity and its user is sure of
    success. The users have reported the arrival times.
    Only imperfect estimates leave something open: the interference, which is then metered late.
    """

    def __init__(self, scenario: Scenario, cycle: SlotCycle, backlogs: Backlogs) -> None:
        self._cycle = cycle
        self._backlogs = backlogs
        self._peak_limits = scenario.peak_limits
        self._success = [user.success_chance for user in scenario.users]
        self._watched: WatchedChannels | None = None
        if scenario.csi.error and not why_not_ahead(scenario):
            self._watched = _watch(cycle.scheduler.shown.channels)

    @property
    def policy_reads_meter(self) -> bool:
        """Whether the policy has looked at a metered interference that cannot be foreseen."""
        return self._watched is not None and self._watched.was_read

    @property
    def policy_read_too_soon(self) -> bool:
        """Whether it did so before that was known, so that what it did next counts for nothing."""
        return self._watched is not None and self._watched.was_read_too_soon

    def foresee(self, flight: Flight) -> Heard | None:
        """Work out the deliveries of the slot that was just granted, or None if one is unsure."""
        cycle, capacities, foreseen = self._cycle, self._cycle.scheduler.capacity, Heard()
        for user, sending in flight.sendings.items():
            arrivals = self._backlogs[user - 1].times.front(len(sending.seqs))
            grant, channel = sending.grant, sending.channel
            is_sure = self._success[user - 1] == 1 and grant.packets <= capacities[channel]
            if arrivals is None or not (is_sure and cycle.present[user - 1]):
                return None
            gain = cycle.scheduler.budgets.interference[channel * cycle.users + user - 1]
            felt = metered(grant.power, gain, flight.readings[channel])
            foreseen[channel] = Delivery(
                slot=flight.slot,
                epoch=grant.epoch,
                user=user,
                seqs=sending.seqs,
                arrivals=arrivals,
                unnumbered=sending.unnumbered,
                outage=False,
                interference=UNMETERED if self._watched else felt,
            )
        if self._watched:
            self._watched.is_unknown = True
        return foreseen

    def confirm(self, flight: Flight) -> None:
        """Raise Unforeseen unless a slot went as it was foreseen. Meter what was left open."""
        assert flight.foreseen is not None
        if flight.fouls:
            raise Unforeseen(describe_foul(flight.fouls[0]))
        if flight.active != flight.readings:
            raise Unforeseen(f"a primary user was not as it was sensed in slot {flight.slot:,}")
        for channel, foreseen in flight.foreseen.items():
            heard = flight.heard[channel]
            if self._watched and not exceeds(heard.interference, self._peak_limits[channel]):
                self._cycle.meter_late(flight.slot, channel, heard.interference)
                foreseen = replace(foreseen, interference=heard.interference)
            if heard != foreseen:
                raise Unforeseen(
                    f"user {heard.user}'s burst in slot {heard.slot:,} was not as foreseen"
                )
        if self._watched and flight.slot == self._cycle.slot - 1:
            self._watched.is_unknown = False


def _watch(channels: Any) -> WatchedChannels:
    """Turn the channels that the policy is shown into watched ones, in place."""
    channels._was_metered = vars(channels).pop("was_metered")
    channels.__class__ = WatchedChannels
    watched: WatchedChannels = channels
    return watched
