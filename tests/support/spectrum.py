"""Scenarios with channels, and an audit of their limits from the exported table alone."""

import csv
from collections import defaultdict
from pathlib import Path

import underlay
from tests.support.scenarios import user

MARKOV = {"model": "markov", "mean_on": 20, "mean_off": 60}

EVERYTHING = """
seed = 3
slots = 1500
csi = { error = 0.2 }
sensing = { miss = 0.2, false_alarm = 0.1 }

[[channel]]
primary = { model = "markov", mean_on = 5, mean_off = 8 }
interference_limit = 0
violation_share = 0.05
primary_noise = 3

[[channel]]
primary = { model = "periodic", on = 7, off = 3 }
mean_interference_limit = 0.4
violation_share = 0.01

[[channel]]
primary = { model = "trace", file = "busy.txt", threshold = -90, hold = 2 }
interference_limit = 2
mean_interference_limit = 1
violation_share = 0

[[user]]
count = 3
delay_bound = 3
buffer = 12
traffic = { model = "poisson", rate = 2 }
direct = { model = "rayleigh", mean = 0.5 }
interference = { model = "rayleigh", mean = 1 }

[[user]]
delay_bound = 5
traffic = { model = "on-off", rate = 2, mean_on = 5, mean_off = 10 }
interference = { model = "rayleigh", mean = 2 }
direct = [
    { model = "rician", mean = 1, k = 3 },
    { model = "constant", mean = 0.2 },
    { model = "trace", file = "snr.txt", unit = "db" },
]
"""


def everything(**changes):
    """Writes everything.toml and its traces. Keys have __ for a dot."""
    Path("busy.txt").write_text("-98\n-80\n-85\n-97\n-99\n-60\n-91\n")
    Path("snr.txt").write_text("3\n-4\n0\n")
    Path("everything.toml").write_text(EVERYTHING)
    dotted = {key.replace("__", "."): value for key, value in changes.items()}
    return underlay.load_scenario("everything.toml", dotted)


def backlogged(**keys):
    """More arrives than any slot carries."""
    traffic = {"model": "periodic", "period": 1, "packets": keys.pop("packets", 80)}
    return user(**{"traffic": traffic, "buffer": traffic["packets"], **keys})


def audit_limits(table, limits, is_stale=False):
    """`limits` are each channel's peak, mean and share. They must hold after every slot.

    Returns each channel's active slots, violations and summed interference.
    """
    totals, senders = defaultdict(lambda: [0, 0, 0.0]), set()
    for row in table:
        peak, mean, share = limits[int(row["channel"]) - 1]
        total, interference = totals[int(row["channel"])], float(row["interference"])
        if row["user"] not in ("", 0):
            assert (row["slot"], row["user"]) not in senders
            senders.add((row["slot"], row["user"]))
        if not int(row["active"]):
            assert interference == 0
            continue
        is_violation = interference > peak * (1 + 1e-9)
        assert is_stale or not (is_violation and int(row["sensed"]))
        total[:] = total[0] + 1, total[1] + is_violation, total[2] + interference
        assert share is None or total[1] <= share * total[0] + 1e-9
        assert mean is None or total[2] <= mean * total[0] * (1 + 1e-9)
    return [totals[number] for number in range(1, len(limits) + 1)]


def exported(folder):
    with Path(folder, "slots.csv").open() as file:
        return list(csv.DictReader(file))
