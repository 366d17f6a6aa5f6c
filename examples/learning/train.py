"""Train a scheduler for the paper's scenario with PPO, test it, and run it over sockets.

pip install 'underlay[learn]' stable-baselines3
python examples/learning/train.py [FOLDER]
"""

import shutil
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
import torch
from agent import best_action
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

import underlay

STEPS = 500_000
UNSEEN_SEED = 1000  # training begins with seeds 0 to 15, and draws the later ones from 2^63
RIVALS = ["channel-aware", "max-weight", "round-robin", "doic"]


def train() -> list[Any]:
    """Train an agent with PPO, and return its layers as `best_action` takes them.

    Episodes are short, so that an early mistake does not stay in the mean delays for long.
    """
    torch.set_num_threads(1)
    makers = [lambda: underlay.make_env("paper", changes={"slots": 2000})] * 16
    envs = VecNormalize(DummyVecEnv(makers), norm_obs=False, gamma=0.8)
    model = PPO(
        "MlpPolicy",
        envs,
        gamma=0.8,  # a choice is forgotten within a few slots
        gae_lambda=0.5,
        n_steps=256,
        batch_size=512,
        n_epochs=5,
        learning_rate=lambda left: 2e-3 * left,
        seed=0,
        device="cpu",
    )
    model.learn(STEPS)
    parts = [*model.policy.mlp_extractor.policy_net, model.policy.action_net]
    linear = (part for part in parts if isinstance(part, torch.nn.Linear))
    return [torch.column_stack([one.weight, one.bias]).detach().numpy() for one in linear]


def test(policy: str) -> None:
    """Print the cost and delays of the agent and its rivals, on seeds that training never saw."""
    unseen = underlay.load_scenario("paper", {"seed": UNSEEN_SEED, "slots": 50_000})
    rows = underlay.sweep(unseen, {"policy": [policy, *RIVALS]}, seeds=5)
    print(f"{'policy':<14} {'cost':>14}   delays (verdict)")
    for name in (policy, *RIVALS):
        users = [row for row in rows if row["policy"] == name]
        delays = ", ".join(f"{one['mean_delay']:.3f} ({one['verdict']})" for one in users)
        cost = f"{users[0]['cost']:.3f} ± {users[0]['cost_ci95']:.3f}"
        label = "the agent" if name == policy else name
        print(f"{label:<14} {cost:>14}   {delays}")


def deploy(policy: str, layers: list[Any]) -> None:
    """Check that the agent gives one digest in the environment, the simulator and the network."""
    scenario = underlay.load_scenario("paper", {"seed": UNSEEN_SEED, "slots": 20_000})
    env = underlay.make_env(scenario)
    observation, info = env.reset()
    is_over = False
    while not is_over:
        observation, _, _, is_over, info = env.step(best_action(layers, observation))
    digests = {
        "environment": info["digest"],
        "simulator": underlay.simulate(scenario, policy=policy).summary.digest,
        "sockets": underlay.run_network(scenario, policy=policy).summary.digest,
    }
    for engine, digest in digests.items():
        print(f"{engine:<14} {digest}")
    if len(set(digests.values())) > 1:
        sys.exit("The digests differ.")


def main(folder: Path) -> None:
    """Train an agent, save it as a policy in `folder`, and try it out."""
    folder.mkdir(parents=True, exist_ok=True)
    print(f"Training for {STEPS:,} slots, which takes a few minutes.", flush=True)
    began = time.perf_counter()
    layers = train()
    np.savez(folder / "agent.npz", *layers)
    if not (folder / "agent.py").exists():
        shutil.copy(Path(__file__).with_name("agent.py"), folder)
    policy = f"{folder}/agent.py:Trained"
    print(f"That took {time.perf_counter() - began:.0f} s. It is now --policy {policy}\n")
    test(policy)
    print()
    deploy(policy, layers)


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "runs/agent"))
