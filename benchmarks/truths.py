"""Scenarios whose long-run means are known, for the benchmark and the tests of the evidence."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import poisson

import underlay

Table = dict[str, Any]

_STEADY = {"model": "constant", "mean": 1}
_FULL = {"model": "full-buffer"}


class Case(NamedTuple):
    """A scenario, with the true means by their keys: user 1's, or else the whole summary's."""

    name: str
    scenario: underlay.Scenario
    truths: dict[str, float]


def _scenario(*users: Table, policy: str = "round-robin", **tables: Any) -> underlay.Scenario:
    """Build a scenario in which, by default, a slot carries one packet at a power of 10."""
    document = {"radio": {"max_packets": 1}, "policy": {"name": policy}} | tables
    return underlay.build_scenario(document | {"user": [{"direct": _STEADY} | u for u in users]})


def _bernoulli(rate: float) -> Table:
    return {"model": "bernoulli", "rate": rate}


def _on_or_off(stay: float, share_on: float) -> Table:
    """Make a Markov gain that is 0 for `stay` slots at a time, on average."""
    up, down = 1 / stay, (1 - share_on) / share_on / stay
    return {"model": "markov", "gains": [0, 1], "transitions": [[1 - up, up], [down, 1 - down]]}


def _queue(name: str, user: Table, rate: float, delay: float, **tables: Any) -> Case:
    truths = {"mean_delay": delay, "cost": delay**2 / 2, "throughput": rate}
    return Case(name, _scenario(user, **tables), truths)


def _delay_with_outages(rate: float, is_on: list[bool]) -> float:
    """Work out the mean delay of Poisson traffic on a link that is on in a repeating pattern.

    The queue's distribution is stepped until it repeats, and Little's law gives the delay.
    """
    odds, arrivals = np.eye(600)[0], poisson.pmf(np.arange(12), rate)
    for _ in range(40):
        left = []
        for on in is_on:
            odds = np.convolve(odds, arrivals)[: len(odds)]
            if on:
                odds = np.concatenate(([odds[0] + odds[1]], odds[2:], [0]))
            left.append(odds @ np.arange(len(odds)))
    return float(0.5 + np.mean(left) / rate)


def _delay_on_a_chain(rate: float, stay: float, share_on: float) -> float:
    """Give the mean delay of Bernoulli traffic on a Markov link, from its queue's balance."""
    steps = np.array(_on_or_off(stay, share_on)["transitions"])
    size = 1500
    comes = (1 - rate) * np.eye(size) + rate * np.eye(size, k=1)
    comes[-1, -1] = 1
    leaves = np.eye(size, k=-1)
    leaves[0, 0] = 1
    moves = np.block([[one[0] * comes, one[1] * comes @ leaves] for one in steps])
    balance = moves.T - np.eye(2 * size)
    balance[-1] = 1
    odds = np.linalg.solve(balance, np.eye(2 * size)[-1])
    return float(1 + odds @ np.tile(np.arange(size), 2) / rate)


def _walker(speed: float) -> Case:
    """A full buffer on a path with no fading, whose capacity is averaged along the way."""
    radio = {
        "bandwidth_mhz": 5,
        "slot_ms": 1,
        "packet_bytes": 100,
        "max_power_dbm": 23,
        "noise_figure_db": 5,
        "path_loss": {"model": "log-distance", "exponent": 3, "reference_db": 40},
        "height": 1.5,
    }
    way = {"model": "path", "points": [[50, 0], [500, 0]], "speed": speed}
    user = {"traffic": _FULL, "direct": {"model": "constant"}, "mobility": way, "success": 0.9}
    snr_db = 23 - 40 - 30 * np.log10(np.linspace(50, 500, 10**6)) + 174 - 10 * math.log10(5e6) - 5
    packets = np.floor(5000 * np.log2(1 + 10 ** (snr_db / 10)) / 800).mean()
    scenario = _scenario(user, radio=radio)
    return Case(f"a path at {speed:g} m/s", scenario, {"throughput": 0.9 * packets})


def cases() -> list[Case]:
    """List queues with closed forms, slow models, paths, periodic primary users and traces."""
    user: Table
    found = []
    for load in (0.3, 0.7, 0.9, 0.97):
        traffic = {"traffic": {"model": "poisson", "rate": load}}
        found.append(_queue(f"M/D/1 at {load}", traffic, load, 0.5 + load / (2 * (1 - load))))
        found[-1].truths["mean_power"] = 10 * load
    found.append(_queue("Geo/Geo/1", {"traffic": _bernoulli(0.3), "success": 0.4}, 0.3, 7.0))
    found.append(
        _queue("few packets", {"traffic": _bernoulli(0.01), "success": 0.5}, 0.01, 0.99 / 0.49)
    )

    newest = {"traffic": _bernoulli(1), "keep": "newest", "success": 0.1}
    found.append(Case("an age", _scenario(newest), {"mean_age": 10.0}))
    for share in (0.2, 0.002):
        hasty = {"traffic": _bernoulli(0.5), "deadline": 1, "success": 1 - share}
        found.append(Case(f"a loss of {share}", _scenario(hasty), {"loss": share}))
    for count, others, index in ((8, 0.5, 1.0), (64, 0.5, 1.0), (2, 0.25, 0.9)):
        first, rest = ({"traffic": _FULL, "success": one} for one in (0.5, others))
        scenario = _scenario(first, {**rest, "count": count - 1})
        found.append(Case(f"fairness of {count}", scenario, {"fairness": index}))

    for stay, share_on in ((10, 0.8), (100, 0.9)):
        user = {"traffic": _bernoulli(0.4), "direct": _on_or_off(stay, share_on)}
        delay = _delay_on_a_chain(0.4, stay, share_on)
        found.append(_queue(f"a queue with outages of {stay}", user, 0.4, delay))
    for stay, share_on in ((50, 0.5), (100, 0.98), (5000, 0.8)):
        user = {"traffic": _bernoulli(0.5), "deadline": 1, "direct": _on_or_off(stay, share_on)}
        truths = {"loss": 1 - share_on, "throughput": 0.5 * share_on}
        found.append(Case(f"a loss in outages of {stay}", _scenario(user), truths))
    for hertz in (10, 0.3):  # a slot carries its packet if 10·ln(1 + 10γ) is at least 1
        fading = {"model": "rayleigh", "mean": 0.02, "doppler_hz": hertz}
        scenario = _scenario({"traffic": _FULL, "direct": fading})
        truths = {"throughput": math.exp(-math.expm1(0.1) / 10 / 0.02)}
        found.append(Case(f"Doppler of {hertz} Hz", scenario, truths))

    found += [_walker(900), _walker(150), _walker(15)]
    heard = {"traffic": {"model": "poisson", "rate": 0.3}, "interference": _STEADY}
    for on, off in ((30, 70), (430, 870)):
        channel = {"primary": {"model": "periodic", "on": on, "off": off}, "interference_limit": 0}
        delay = _delay_with_outages(0.3, [False] * on + [True] * off)
        found.append(_queue(f"a period of {on + off}", heard, 0.3, delay, channel=[channel]))
    for hold, first_gap in ((7, 80), (150, 3), (1700, 10), (1700, 85)):
        values = [float(not first_gap <= row < first_gap + 10) for row in range(100)]
        trace = {"model": "trace", "unit": "linear", "values": values, "hold": hold}
        scenario = _scenario({"traffic": _bernoulli(0.5), "deadline": 1, "direct": trace})
        name = f"a trace of {100 * hold}, shut from row {first_gap}"
        found.append(Case(name, scenario, {"loss": 0.1, "throughput": 0.45}))
    return found
