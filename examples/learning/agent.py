"""The agent that train.py makes, as a policy. It needs only NumPy, which every node has."""

from typing import Any

import numpy as np

from underlay import AgentPolicy

__files__ = ["agent.npz"]


def best_action(layers: list[Any], observation: Any) -> int:
    """Each layer is a matrix whose last column is the bias."""
    values = observation
    for layer in layers[:-1]:
        values = np.tanh(layer[:, :-1] @ values + layer[:, -1])
    return int(np.argmax(layers[-1][:, :-1] @ values + layers[-1][:, -1]))


class Trained(AgentPolicy):
    def load(self) -> list[Any]:
        with np.load("agent.npz") as weights:
            return list(weights.values())

    def act(self, observation: Any, mask: Any) -> int:
        return best_action(self.model, observation)
