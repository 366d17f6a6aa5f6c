"""The forms that a slot's messages take on the wire. The emulator knows only the general one."""

from collections.abc import Sequence

from underlay_core.wire.messages import BadMessage, ChannelPart, Feedback, Grant, Grants, Message

OTHER_CHANNELS = "a grant for other channels than there are"


class Dialect:
    """The general form: `grants` come in, and a `feedback` goes out."""

    def senders(self, broadcast: Grant | Grants) -> Sequence[int | None]:
        """Read from a broadcast who may send on each channel."""
        if isinstance(broadcast, Grant):
            raise BadMessage(OTHER_CHANNELS)
        return broadcast.users

    def answers(self, feedback: Feedback) -> Sequence[Message]:
        """List the messages that tell the base station this feedback."""
        return (feedback,)


class FirstProtocol(Dialect):
    """The form for the paper's channel: one `grant` comes in, and a bare `delivery` goes out."""

    def senders(self, broadcast: Grant | Grants) -> Sequence[int | None]:
        if isinstance(broadcast, Grants):
            raise BadMessage(OTHER_CHANNELS)
        return (broadcast.user,)

    def answers(self, feedback: Feedback) -> Sequence[Message]:
        return feedback.deliveries


def dialect_for(part: ChannelPart) -> Dialect:
    """Choose the base station's form. It names no channels when it speaks the first protocol."""
    return Dialect() if part.channels else FirstProtocol()
