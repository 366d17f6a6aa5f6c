"""A program that uses the public names that commit 8cc47bf added, and prints what it gets.

It prints no verdicts, and no bound that rests on one, because those may be corrected.
"""

import hashlib
import json
from pathlib import Path

import gymnasium
import numpy as np

import underlay
from underlay import IDLE

INPUTS = Path(__file__).with_name("inputs")
SCENARIOS = ("plain", "deadlines", "channels", "units")

NETWORK = """users channels rate delay_bound service_rate deadline loss_bound max_power V options
seed""".split()  # noqa: SIM905
SLOT = """number channel turn queue direct interference power capacity arrived dropped
expired""".split()  # noqa: SIM905
CHANNELS = """direct interference power capacity sensed chance_on noise was_on was_metered
mean_limit credit""".split()  # noqa: SIM905
USER = """id name mean_delay delay_p99 delay_bound loss loss_bound service_rate arrived delivered
queued dropped lost outages expired deadline""".split()  # noqa: SIM905
CHANNEL = """id active_slots violations mean_interference max_interference interference_limit
mean_interference_limit violation_share protected""".split()  # noqa: SIM905
USER_IN_UNITS = (
    "mean_delay_ms",
    "delay_p99_ms",
    "delay_bound_ms",
    "deadline_ms",
    "throughput_mbps",
)
CHANNEL_IN_UNITS = [f"{key}_dbm" for key in CHANNEL[3:7]]
CAPACITY = """factor fails_at first_to_fail load trials reason loss shown_factor slots_needed
protected""".split()  # noqa: SIM905


def load(name, **changes):
    return underlay.load_scenario(INPUTS / f"{name}.toml", {"slots": 200, **changes})


def plain(value):
    return np.asarray(value).tolist()


def attributes(thing, names):
    return {name: plain(getattr(thing, name)) for name in names}


def fingerprint(values):
    text = json.dumps(values, default=plain)
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def show_history(title, history):
    """Print a line for each key of these dictionaries, so that a difference names its key."""
    for key in history[0]:
        print(title, key, len(history), history[-1][key], fingerprint([h[key] for h in history]))


def show_run(title, run):
    summary = run.summary
    print(title, attributes(summary, ["digest", "cost", "frames", "warmup", "policy_failed"]))
    print(title, [attributes(user, USER) for user in summary.users])
    print(title, [attributes(channel, CHANNEL) for channel in summary.channels])
    for table in (run.slots, run.packets):
        print(title, table.dtype, len(table), hashlib.sha256(table.tobytes()).hexdigest())


def show_what_a_policy_sees(name):
    """The classes are pickled with the variables that they use, so they report through a file."""

    def note(call, **seen):
        with Path(f"{name}-{call}.jsonl").open("a") as file:
            print(json.dumps(seen, default=plain), file=file)

    class Chooser(underlay.Policy):
        def __init__(self, network):
            super().__init__(network)
            patience = [network.patience(user) for user in range(network.users)]
            targets = [network.target_delay(user, 30.0) for user in range(network.users)]
            note("network", **attributes(network, NETWORK), patience=patience, targets=targets)

        def choose(self, slot):
            note("choose", **attributes(slot, SLOT))
            seen = attributes(slot.channels, CHANNELS)
            if name != "channels":  # on the paper's channel, the release wrongly left it at 0
                del seen["was_metered"]
            note("channels", **seen)
            if np.isfinite(self.network.deadline).any():
                note("ages", head_age=slot.head_age[slot.queue > 0])
            return int(np.argmax(slot.queue * slot.capacity))

        def power(self, slot, user):
            note("power", user=user, channel=slot.channel, allowed=slot.power[user])
            return 0.9 * slot.power[user]

        def delivered(self, user, delay):
            note("delivered", user=user, delay=delay)

        def frame_ended(self):
            note("frame", ended=True)

    class Assigner(underlay.Policy):
        def assign(self, slot):
            senders, waiting = np.full(self.network.channels, IDLE), slot.queue.copy()
            for channel in np.argsort(slot.channels.chance_on, kind="stable"):
                if waiting.max() > 0:
                    senders[channel] = np.argmax(waiting)
                    waiting[senders[channel]] = 0
            return senders

    for policy in (Chooser, Assigner):
        run = underlay.simulate(load(name), policy=policy, record=True, compile=False)
        show_run(f"{name} {policy.__name__}", run)
    for file in sorted(Path().glob(f"{name}-*.jsonl")):
        history = [json.loads(line) for line in file.read_text().splitlines()]
        if file.stem.endswith("network"):
            history = history[-1:]  # how often a policy is made is no promise
        show_history(file.stem, history)


def show_units():
    run = underlay.run_network(load("units"), policy="edf", su_processes=1, pin=False)
    show_run("on sockets", run)
    print(attributes(run.summary.interference, ["limit_dbm", "max_dbm"]), run.summary.noise_dbm)
    for user in run.summary.users:
        # The release gave 0.3 ms as 0.30000000000000004, so the last digits are left out.
        figures = attributes(user, USER_IN_UNITS)
        print({name: value and round(value, 12) for name, value in figures.items()})
    print([attributes(channel, CHANNEL_IN_UNITS) for channel in run.summary.channels])
    scenario = run.scenario
    print(attributes(scenario.sensing, ["miss", "false_alarm"]), scenario.csi.delay)
    print([attributes(channel, CHANNEL[6:8]) for channel in scenario.channels])
    print([attributes(user, ["deadline", "delay_bound", "loss_bound"]) for user in scenario.users])


def show_episode(title, env, agent):
    observation, info = env.reset(seed=3)
    print(title, env.observation_space, env.action_space, info["seed"], env.scenario.slots)
    history, truncated = [], False
    while not truncated:
        action = agent(observation)
        observation, reward, terminated, truncated, info = env.step(action)
        step = {"action": action, "observation": observation, "mask": info.get("action_mask")}
        step |= {"reward": reward, "terminated": terminated}
        history.append(json.loads(json.dumps(step, default=plain)))
    show_history(title, history)
    print(title, info["digest"], info["summary"].cost, env.reset()[1]["seed"])


class Sendable(underlay.Observation):
    low, high = 0, 2

    def __init__(self, network):
        super().__init__(network)
        self.size, self.last_delay = network.users + 1, 0.0

    def observe(self, slot):
        return np.tanh([*np.minimum(slot.queue, slot.capacity) / 10, self.last_delay])

    def delivered(self, user, delay):
        self.last_delay = delay


class FirstChannel(underlay.Action):
    def space(self):
        return gymnasium.spaces.Discrete(self.network.users)

    def decode(self, action, slot):
        return [action] + [IDLE] * (self.network.channels - 1), None

    def mask(self, slot):
        return (slot.queue > 0).astype(np.int8)


class Frugal(underlay.Reward):
    def reward(self, sent, slot):
        gain = sent.delivered.sum() + sent.user.sum() + slot.number
        return gain - 0.1 * sent.power.sum() - sent.interference.sum()


class Halved(underlay.DefaultObservation):
    def observe(self, slot):
        return super().observe(slot) / 2


class Quiet(underlay.DefaultAction):
    def decode(self, action, slot):
        users, _ = super().decode(action, slot)
        return users, np.ones(self.network.channels)


class Doubled(underlay.DefaultReward):
    def reward(self, sent, slot):
        return 2 * super().reward(sent, slot)


class Longest(underlay.AgentPolicy):
    observation = Sendable
    action = underlay.PowerAction

    def load(self):
        return np.arange(1, self.network.users + 1)

    def act(self, observation, mask):
        users = [np.argmax(observation[:-1] * row[1:] * self.model) + 1 for row in mask["user"]]
        return {"user": np.array(users), "power": np.full(len(users), 100.0)}


def show_environments():
    for name in SCENARIOS:
        env = underlay.make_env(load(name), power_levels=2, compile=False)
        show_episode(f"{name} env", env, env.baseline("doic"))
        print(name, plain(env.action_masks()))

    env = underlay.make_env(load("units"), action=underlay.PowerAction, compile=False)
    show_episode("powers", env, env.baseline("channel-aware"))

    own = {"observation": Sendable, "action": FirstChannel, "reward": Frugal}
    env = underlay.make_env(load("channels"), changes={"slots": 100}, compile=False, **own)
    show_episode("own parts", env, lambda observation: int(observation[:-1].argmax()))

    changed = {"observation": Halved, "action": Quiet, "reward": Doubled}
    env = gymnasium.make("Underlay-v0", scenario=load("deadlines"), compile=False, **changed)
    show_episode("subclasses", env.unwrapped, lambda observation: int(observation.argmax()) % 4)

    envs = underlay.make_vector_env(load("channels", slots=20), 2, compile=False)
    print("vector", envs.observation_space.shape, envs.action_space, fingerprint(envs.reset()[0]))
    for step in range(25):
        *answers, info = envs.step((step + np.arange(6).reshape(2, 3)) % 5)
        print("vector", step, fingerprint(answers), fingerprint(info["action_mask"]))

    show_run("agent", underlay.simulate(load("units"), policy=Longest, record=True, compile=False))


def show_table(table, columns):
    print([[row[column] for column in columns] for row in table], len(table.figure().axes) > 0)
    Path("tables").mkdir(exist_ok=True)
    table.write("tables")


def show_experiments():
    paper = underlay.load_scenario("paper", {"slots": 3000})
    swept = underlay.sweep(paper, {"policy.V": [10, 100]}, seeds=2, workers=1, scheduler=None)
    show_table(swept, ["policy.V", "user", "seeds", "mean_delay", "cost", "loss", "error"])

    compared = underlay.compare("paper", ["doic"], slots=3000, workers=1)
    show_table(compared, ["policy", "user", "mean_delay", "cost"])
    print([summary.digest for summary in compared.summaries], compared.lower_bound > 0)

    found = underlay.capacity("paper", "doic", slots=3000)
    print([hasattr(found, name) for name in CAPACITY], found.load)
    print([row["mean_delay"] for row in found if row["factor"] == 1])
    found.write("tables")
    print(sorted(path.name for path in Path("tables").iterdir()))


if __name__ == "__main__":
    for scenario_name in SCENARIOS:
        show_what_a_policy_sees(scenario_name)
    show_units()
    show_environments()
    show_experiments()
