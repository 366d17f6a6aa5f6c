"""Runs the agent that train.py makes as a policy. It needs only NumPy, which every node has."""

from typing import Any

import numpy as np

from underlay import AgentPolicy

__files__ = ["agent.npz"]


def best_action(layers: list[Any], observation: Any) -> int:
    """Return the action that the neural network scores highest.

    Each layer is a matrix of weights, whose last column is the bias.
    """
    values = observation
    for layer in layers[:-1]:
        values = np.tanh(layer[:, :-1] @ values + layer[:, -1])
    return int(np.argmax(layers[-1][:, :-1] @ values + layers[-1][:, -1]))


class Trained(AgentPolicy):
    """Schedules with the weights that train.py saved in agent.npz."""

    def load(self) -> list[Any]:
        """Read the layers, which become `self.model`."""
        with np.load("agent.npz") as weights:
            return list(weights.values())

    def act(self, observation: Any, mask: Any) -> int:
        """Choose the action for one slot."""
        return best_action(self.model, observation)
