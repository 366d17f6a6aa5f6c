"""A user's agent, whose pickle holds Underlay's own observation and action."""

import numpy as np

from underlay import AgentPolicy

__files__ = ["snr.csv"]


class Agent(AgentPolicy):
    power_levels = 2

    def __init__(self, network):
        super().__init__(network)
        self.draw = np.random.default_rng(network.seed)

    def load(self):
        return np.loadtxt("snr.csv")

    def act(self, observation, mask):
        """Let every number of the observation sway the choice."""
        sway = int(1000 * np.abs(observation * self.model[0]).sum()) + self.draw.integers(2)
        allowed = [np.flatnonzero(row) for row in np.atleast_2d(mask)]
        return np.array([actions[sway % len(actions)] for actions in allowed])
