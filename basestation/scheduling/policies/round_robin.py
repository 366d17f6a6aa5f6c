"""Round robin."""

from basestation.scheduling.policy import IDLE, Network, Policy, Slot


class RoundRobin(Policy):
    """Serves the users with packets in turn, for a slot each."""

    _SAVED = ("turn",)

    def __init__(self, network: Network) -> None:
        super().__init__(network)
        self.turn = 0

    def choose(self, slot: Slot) -> int:
        for step in range(self.network.users):
            user = (self.turn + step) % self.network.users
            if slot.queue[user] > 0:
                self.turn = user + 1
                return user
        return IDLE
