"""Round robin."""

from basestation.scheduling.policy import IDLE, Network, Policy, Slot


class RoundRobin(Policy):
    """Serves the users with packets in turn, for a slot each.

    A user who may not send at all keeps its turn. Meanwhile, those who may send take turns of
    their own.
    """

    _SAVED = ("turn", "spare_turn")

    def __init__(self, network: Network) -> None:
        super().__init__(network)
        self.turn = self.spare_turn = 0

    def choose(self, slot: Slot) -> int:
        user = self._next(slot, self.turn, False)
        if user != IDLE and slot.power[user] > 0:
            self.turn = user + 1
        elif user != IDLE:
            user = self._next(slot, self.spare_turn, True)
            if user != IDLE:
                self.spare_turn = user + 1
        return user

    def _next(self, slot: Slot, first: int, needs_power: bool) -> int:
        """Find the next user with packets, from `first` on and round again."""
        for step in range(self.network.users):
            user = (first + step) % self.network.users
            if slot.queue[user] > 0 and (slot.power[user] > 0 or not needs_power):
                return user
        return IDLE
