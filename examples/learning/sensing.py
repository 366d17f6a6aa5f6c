"""Learn which channel to sense with tabular Q-learning, and compare that with the myopic rule.

pip install 'underlay[learn]'
python examples/learning/sensing.py [CHANNELS]
"""

import sys
from collections import defaultdict
from typing import Any

import numpy as np

import underlay

TRAINING_SLOTS, TEST_SLOTS = 200_000, 100_000
TRAINING_SEED, UNSEEN_SEEDS = 0, (1000, 1001, 1002)
DISCOUNT = 0.3  # a channel soon forgets its state, so the far future matters little
EXPLORATION = 0.3  # the share of the slots in which training senses a channel at random
FORGOTTEN_AGE = 0.3  # on the observation's scale: an older sight counts as none

Table = dict[bytes, Any]  # for each state, the value of sensing each channel


def state_of(observation: Any, channels: int) -> bytes:
    """Keep of an observation each channel's last state, and how long ago that was seen."""
    state_and_age = observation[-6 * channels :].reshape(channels, 6)[:, 3:5]
    is_recent = state_and_age[:, 1:] < FORGOTTEN_AGE
    return np.where(is_recent, state_and_age, 0).tobytes()


def train(scenario: underlay.Scenario, seed: int = TRAINING_SEED) -> Table:
    """Learn the table in one long episode."""
    env = underlay.make_env(scenario, changes={"slots": TRAINING_SLOTS})
    channels, random = len(scenario.channels), np.random.default_rng(seed)
    values: Table = defaultdict(lambda: np.zeros(channels))
    visits: Table = defaultdict(lambda: np.zeros(channels))

    state = state_of(env.reset(seed=seed)[0], channels)
    for _ in range(TRAINING_SLOTS):
        channel = values[state].argmax()
        if random.random() < EXPLORATION:
            channel = random.integers(channels)
        observation, reward, *_ = env.step(channel)
        following = state_of(observation, channels)

        visits[state][channel] += 1
        target = reward + DISCOUNT * values[following].max()
        values[state][channel] += (target - values[state][channel]) / visits[state][channel]
        state = following
    return values


def throughput(scenario: underlay.Scenario, values: Table, seed: int) -> float:
    """Return the packets a slot that the table's best choices deliver in one episode."""
    env = underlay.make_env(scenario, changes={"slots": TEST_SLOTS})
    observation, info = env.reset(seed=seed)
    for _ in range(TEST_SLOTS):
        channel = values[state_of(observation, len(scenario.channels))].argmax()
        observation, *_, info = env.step(channel)
    return float(info["summary"].throughput)


def main(channels: int) -> None:
    """Train an agent, and test it beside the myopic rule on seeds that training never saw."""
    scenario = underlay.load_scenario("myopic-sensing", {"channel.count": channels})
    values = train(scenario)
    print(f"Learned {len(values)} states in {TRAINING_SLOTS:,} slots. Packets a slot:")
    print("seed    agent   myopic")
    for seed in UNSEEN_SEEDS:
        unseen = underlay.change_scenario(scenario, {"seed": seed, "slots": TEST_SLOTS})
        myopic = underlay.simulate(unseen).summary.throughput
        print(f"{seed}   {throughput(scenario, values, seed):.4f}   {myopic:.4f}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 3)
