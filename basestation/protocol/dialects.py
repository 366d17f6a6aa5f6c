"""The forms that a slot's messages take on the wire. The exchange knows only the general one."""

from msgspec.structs import asdict

from basestation.protocol.flight import Flight
from underlay_core.node.core import unexpected
from underlay_core.scenario.schema import Scenario
from underlay_core.wire.messages import (
    Delivery,
    Feedback,
    Grant,
    Grants,
    Message,
    Selection,
    Sensed,
)


class Dialect:
    """The general form: `grants` to everyone, a `grant` to each sender, and a `feedback` back."""

    def broadcast(self, flight: Flight) -> Grant | Grants:
        """Make the slot's one message for the control channel."""
        grants, first = flight.grants, flight.grants[0]
        return Grants(
            slot=flight.slot,
            epoch=first.epoch,
            frame=first.frame,
            users=tuple([grant.user for grant in grants]),
            powers=tuple([grant.power for grant in grants]),
            packets=tuple([grant.packets for grant in grants]),
            sensed=flight.sensed,
            unconfirmed=first.unconfirmed,
        )

    def needs_copy(self, grant: Grant) -> bool:
        """Tell whether a sender's grant must also go straight to its node.

        No subscription could pick one user out of `grants`, so all SUs would wake for it.
        """
        return True

    def translate(self, message: Message) -> Feedback | Sensed:
        """Turn what the channel emulator sent into what the exchange takes."""
        if not isinstance(message, Feedback | Sensed):
            raise unexpected(message)
        return message


class FirstProtocol(Dialect):
    """The form for the paper's channel, which released nodes speak.

    The broadcast is the one channel's `grant`, and the answer is a bare `delivery`.
    """

    def broadcast(self, flight: Flight) -> Grant | Grants:
        (grant,) = flight.grants
        if not isinstance(grant, Selection):
            return grant
        fields = asdict(grant)
        del fields["runs"]
        return Grant(**fields)

    def needs_copy(self, grant: Grant) -> bool:
        return isinstance(grant, Selection)

    def translate(self, message: Message) -> Feedback | Sensed:
        if not isinstance(message, Delivery):
            raise unexpected(message)
        return Feedback(
            slot=message.slot,
            epoch=message.epoch,
            active=(True,),
            deliveries=(message,),
            sensed=(True,),
        )


def dialect_for(scenario: Scenario) -> Dialect:
    """Choose the oldest form that can express the scenario."""
    return Dialect() if scenario.has_spectrum else FirstProtocol()
