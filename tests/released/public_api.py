"""A program that uses every public name of commit 6b4bcee, and prints what it gets."""

import hashlib
import json
from pathlib import Path

import underlay
from underlay import IDLE, InputError, Network, Policy, Run, RunError, Scenario, Slot, Summary

POLICY = """
from underlay import IDLE, Network, Policy, Slot

class Everything(Policy):
    def __init__(self, network: Network):
        super().__init__(network)
        self.price = [network.options["price"] + network.seed] * network.users

    def choose(self, slot: Slot):
        net = self.network
        scores = slot.queue * slot.capacity * net.service_rate * net.rate / net.delay_bound
        scores = scores * self.price + slot.direct / (1 + slot.interference)
        return IDLE if slot.number % 50 == 0 else int(scores.argmax())

    def power(self, slot, user):
        return 0.8 * slot.power[user]

    def delivered(self, user, delay):
        self.price[user] += delay - self.network.target_delay(user, self.price[user])

    def frame_ended(self):
        self.price = [max(price, self.network.V / 100) for price in self.price]

class Broken(Policy):
    def choose(self, slot):
        return 1 // (slot.number - 7) * 0
"""
RUN_KEYS = """format status error policy seed slots planned_slots warmup warming_up slot_ms frames
cost overloaded digest interference fouls realtime""".split()  # noqa: SIM905
USER_KEYS = """id name mean_delay delay_p99 delay_bound overloaded service_rate arrived delivered
queued dropped lost outages""".split()  # noqa: SIM905


def show(run):
    summary, as_json = run.summary, json.loads(run.summary.to_json())
    print(isinstance(run, Run), isinstance(summary, Summary), isinstance(run.scenario, Scenario))
    print(run, run.folder, [as_json[key] for key in RUN_KEYS], summary.interference.violations)
    for user, plain in zip(summary.users, as_json["users"], strict=True):
        print([(getattr(user, key), plain[key]) for key in USER_KEYS], type(user.delay_ci95))
    for table in (run.slots, run.packets):
        print(table.dtype, len(table), hashlib.sha256(table.tobytes()).hexdigest())


def show_error(attempt):
    try:
        attempt()
    except underlay.UnderlayError as error:
        print(isinstance(error, InputError), isinstance(error, RunError), error.exit_code)


print(IDLE, Network.__name__, Policy.__name__, Slot.__name__, type(underlay.__version__))

paper = underlay.simulate("paper")
show(paper)
print(paper.summary.within_limits, [user.verdict for user in paper.summary.users])

eight = underlay.load_scenario("eight-users", {"slots": 3000, "user.2.delay_bound": 4})
print(eight.seed, eight.slots, eight.warmup, eight.radio.max_power, eight.csi.error, eight.policy.V)
print([(u.name, u.count, u.buffer, u.traffic.rate, u.direct.mean) for u in eight.users])
show(underlay.simulate(underlay.change_scenario(eight, {"policy": "channel-aware"}), record=True))

Path("own.py").write_text(POLICY)
Path("snr.csv").write_text("SNR\n3\n-2\n7.5\n")
user = {
    "count": 2,
    "delay_bound": 3,
    "buffer": 4,
    "traffic": {"model": "on-off", "rate": 0.6, "mean_on": 5, "mean_off": 9},
    "direct": {"model": "trace", "file": "snr.csv", "unit": "db"},
    "interference": {"model": "rician", "mean": 2, "k": 3},
    "cost": {"exponent": 3},
}
policy = {"name": "own.py:Everything", "options": {"price": 2}}
own = underlay.build_scenario({"policy": policy, "user": [user]}, {"slots": 1000, "csi.error": 0.1})
show(underlay.simulate(own, out="simulated", record=True))
show(underlay.run_network(own, out="networked", realtime=False, su_processes=1))
show(underlay.open_run("networked"))
show(underlay.simulate(underlay.load_scenario("simulated")))

show_error(lambda: underlay.load_scenario("paper", {"slots": -1}))
show_error(lambda: underlay.open_run("nowhere"))
show_error(lambda: underlay.simulate(underlay.change_scenario(own, {"policy": "own.py:Broken"})))
