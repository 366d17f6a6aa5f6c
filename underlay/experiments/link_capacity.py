"""Measures a user's capacity, by a short run in which it is alone and has a full buffer."""

import functools
import math

import numpy as np
from msgspec.structs import replace

from basestation.interface import Batches, Estimate, estimate, longest_shut, ratio
from underlay.experiments.slow_models import has_memory, played_faster, slowness_of
from underlay.simulator.simulation import Simulation
from underlay_core.limits import MAX_SLOTS
from underlay_core.model.mobility import Path
from underlay_core.model.streams import BLOCK
from underlay_core.model.traffic import FullBuffer
from underlay_core.scenario.schema import PolicyChoice, Scenario, User

_BATCHES = 8
_BLOCKS, _BLOCKS_WITH_MEMORY = 32, 512  # of a run, at most
_BLOCKS_IN_ALL = 1024  # which different users, and their channels, share
_RUNS_IF_MOVING = 4  # about: the user is also asked for in its best and worst places
_LEAST_LEAPS = 64
_GOLDEN_SHARE = (math.sqrt(5) - 1) / 2  # leaps of this share of a cycle cover it most evenly


class Capacities:
    """Measures the capacities of users in a scenario, and those of alike links only once."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        different = set(map(_with_full_buffer, scenario.users))
        runs = sum(_RUNS_IF_MOVING if user.track else 1 for user in different)
        self._blocks_each = max(_BLOCKS_IN_ALL // (runs * len(scenario.channels)), _BATCHES)
        self._measured = functools.cache(self._measure)

    def of(self, user: User) -> Estimate:
        """Estimate the packets a slot of a user, who need not be one of the scenario's."""
        return self._measured(_with_full_buffer(user), user.keeps_newest)

    def _measure(self, user: User, sends_one_packet: bool) -> Estimate:
        scenario = self._scenario
        alone = Scenario(
            warmup=0,
            radio=replace(scenario.radio, max_packets=1) if sends_one_packet else scenario.radio,
            policy=PolicyChoice(name="channel-aware"),
            csi=scenario.csi,
            users=(user,),
            channel=scenario.channel,
            sensing=scenario.sensing,
        )
        most = _BLOCKS_WITH_MEMORY if has_memory(alone) else _BLOCKS
        return _throughput(_short_run(alone, min(self._blocks_each, most)))


def _with_full_buffer(user: User) -> User:
    """Keep only what decides a user's capacity, so that users with alike links are equal."""
    track = user.track
    if track and not track.path_loss.sigma_db and (track.step or isinstance(track.mobility, Path)):
        track = replace(track, seed=0, user=1)  # it has neither shadows nor a place of its own
    return User(
        traffic=FullBuffer(),
        direct=user.direct,
        interference=user.interference,
        success=user.success,
        track=track,
        mean_power_limit=user.mean_power_limit,
        service_rate=1.0,  # which the policy does not read, and which takes long to work out
    )


def _short_run(alone: Scenario, blocks: int) -> Simulation:
    """Make a run of whole periods, or else of blocks from all over the cycles that are too long."""
    slots = blocks * BLOCK
    faster = played_faster(alone, slots)
    period, memory = slowness_of(faster)
    if period <= slots and memory <= BLOCK:
        return Simulation(replace(faster, slots=round(slots // period * period)))

    slots = max(blocks, _LEAST_LEAPS) * BLOCK
    leap = max(_GOLDEN_SHARE * min(max(period, memory), MAX_SLOTS) / BLOCK, 1)
    return Simulation(replace(faster, slots=slots), leap=leap)


def _throughput(simulation: Simulation) -> Estimate:
    """Run a simulation in batches, whose spread gives the interval."""
    run = simulation.ongoing
    blocks = math.ceil((run.scenario.length or 0) / BLOCK)
    ends = {blocks * batch // _BATCHES * BLOCK for batch in range(1, _BATCHES)}
    slots, delivered = [0], [0]

    def end_batch() -> None:
        slots.append(run.cycle.slot)
        delivered.append(run.summary().users[0].delivered)

    def after_block() -> bool:
        if run.cycle.slot in ends:
            end_batch()
        return True

    simulation.run(after_block)
    end_batch()
    sums, counts = (np.diff(totals).astype(float) for totals in (delivered, slots))
    series = ratio(Batches(sums, sums), Batches(counts, counts), delivered[-1])
    is_shut = _BATCHES * longest_shut(run.scenario) > slots[-1]
    return estimate(series, "none" if is_shut else "full")
