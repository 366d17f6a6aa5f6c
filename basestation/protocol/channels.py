"""A slot's messages in a scenario with channels or sensing.

One broadcast has every channel's grant. One feedback answers it, with the deliveries, the true
states and the next slot's reading. The limits' credits need all that before the next decision, so
nothing is put off.
"""

from msgspec.structs import replace

from basestation.ongoing_run import OngoingRun
from basestation.protocol.exchange import SlotExchange
from basestation.results.queued import QueuedPackets
from basestation.scheduling.policy import IDLE
from underlay_core.model.streams import BLOCK
from underlay_core.node.core import unexpected
from underlay_core.wire.messages import (
    BadMessage,
    Delivery,
    Feedback,
    Grant,
    Grants,
    Message,
    Sense,
    Sensed,
)


class ChannelsExchange(SlotExchange):
    def __init__(self, run: OngoingRun, queues: list[QueuedPackets] | None, secret: bytes) -> None:
        super().__init__(run, queues, secret)
        self._sensed_slot = -1
        self._feedback: Feedback | None = None
        self._deliveries: dict[int, Delivery] = {}  # by channel
        self._void: set[int] = set()  # users whose real packets were written off in this slot

    def question(self) -> Message | None:
        slot = self._cycle.slot
        is_known = self._cycle.planned or self._sensed_slot == slot
        return None if is_known else Sense(slot=slot, epoch=self.epoch)

    def broadcast(self) -> Message:
        scheduler = self._scheduler
        return Grants(
            slot=self._cycle.slot,
            epoch=self.epoch,
            frame=self._counters.frames,
            users=tuple([None if user == IDLE else user + 1 for user in scheduler.user]),
            powers=tuple(scheduler.power),
            packets=tuple(scheduler.packets),
            sensed=tuple(scheduler.spectrum.sensed),
        )

    def copies(self) -> list[Grant]:
        """No subscription could pick a user out of the broadcast, and all would wake for it."""
        return [self.own_grant(channel) for channel in self.awaited()]

    def awaited(self) -> list[int]:
        return [
            channel
            for channel, user in enumerate(self._scheduler.user)
            if user != IDLE and channel not in self._deliveries and user not in self._void
        ]

    def hear(self, message: Message) -> bool:
        if not isinstance(message, Feedback | Sensed):
            raise unexpected(message)
        cycle = self._cycle
        if message.epoch != self.epoch or message.slot < cycle.slot:
            return False
        if message.slot > cycle.slot or len(message.sensed) != cycle.channels:
            raise BadMessage("a reading that was not asked for")
        if isinstance(message, Sensed):
            self._sensed, self._sensed_slot = message.sensed, message.slot
            return False
        if not cycle.planned or len(message.active) != cycle.channels:
            raise BadMessage(f"a feedback that does not fit slot {message.slot}")
        heard = {self._channel_of(delivery): delivery for delivery in message.deliveries}
        self._feedback, self._deliveries = message, self._deliveries | heard
        return self.close_if_settled()

    def close_if_settled(self) -> bool:
        cycle, users, feedback = self._cycle, self._scheduler.user, self._feedback
        if feedback is None or any(cycle.present[users[channel]] for channel in self.awaited()):
            return False
        heard = [self._settle(channel, user) for channel, user in enumerate(users)]
        cycle.learn(feedback.active)
        cycle.close()
        self._sensed, self._sensed_slot = feedback.sensed, cycle.slot
        self._feedback, self._deliveries, self._void = None, {}, set()
        if cycle.slot % BLOCK == 0:
            self._run.flush()
        for delivery in filter(None, heard):
            cycle.tell_policy(delivery.user - 1, delivery.arrivals)
        return True

    def _channel_of(self, delivery: Delivery) -> int:
        users, user = self._scheduler.user.tolist(), delivery.user - 1
        channel = users.index(user) if user in users else 0
        if user not in self._void:
            self._check(delivery, channel)
        return channel

    def _settle(self, channel: int, user: int) -> Delivery | None:
        cycle, delivery = self._cycle, self._deliveries.get(channel)
        if delivery is None:
            if user != IDLE and self._run.timing:
                self._run.timing.unanswered_grants += 1
            cycle.count(cycle.slot, channel, user, (), (), 0.0, False)
            return None
        if user in self._void:  # the primary user felt the burst all the same
            delivery = replace(delivery, slot=cycle.slot, seqs=(), arrivals=(), payloads=())
        self._backlogs[user].pop(len(delivery.seqs))
        self._count(delivery, channel)
        cycle.dequeue(user, len(delivery.seqs))
        return delivery

    def _give_up_on(self, user: int) -> None:
        self._void.add(user)
