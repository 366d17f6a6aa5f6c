"""The forms that a slot's messages take on the wire. The exchange knows only the general one."""

from basestation.protocol.exchange import Exchange
from underlay_core.node.core import unexpected
from underlay_core.scenario.schema import Scenario
from underlay_core.wire.messages import Delivery, Feedback, Grant, Message


class Dialect:
    """The general form: `grants` to everyone, a `grant` to each sender, and a `feedback` back."""

    def __init__(self, exchange: Exchange) -> None:
        self._exchange = exchange

    def broadcast(self) -> Message:
        """Make the slot's message for the control channel."""
        return self._exchange.broadcast()

    def copies(self) -> list[Grant]:
        """Make the grants that go straight to their users.

        No subscription could pick a user out of the broadcast, so all SUs would wake for it.
        """
        return [self._exchange.own_grant(channel) for channel in self._exchange.awaited()]

    def translate(self, message: Message) -> Message:
        """Turn what the channel emulator sent into what the exchange takes."""
        return message


class FirstProtocol(Dialect):
    """The form for the paper's channel, which released nodes speak.

    The broadcast is the one channel's `grant`, and the answer is a bare `delivery`.
    """

    def broadcast(self) -> Message:
        return self._exchange.grant(0)

    def copies(self) -> list[Grant]:
        if self._exchange.names_packets(0):
            return super().copies()
        return []

    def translate(self, message: Message) -> Message:
        if not isinstance(message, Delivery):
            raise unexpected(message)
        return Feedback(
            slot=message.slot,
            epoch=message.epoch,
            active=(True,),
            deliveries=(message,),
            sensed=(True,),
        )


def dialect_for(scenario: Scenario, exchange: Exchange) -> Dialect:
    """Choose the oldest form that can express the scenario."""
    return Dialect(exchange) if scenario.has_spectrum else FirstProtocol(exchange)
