"""The paper's scenario as one would write it in SimPy: a process for each source, one for slots."""

import math
import random
from collections import deque
from collections.abc import Generator
from dataclasses import dataclass, field

import simpy

PACKETS_PER_NAT, MAX_POWER, LIMIT, V = 10, 10.0, 5.0, 1000.0

Process = Generator[simpy.Event, None, None]


@dataclass
class User:
    rate: float
    delay_bound: float
    mean_interference: float
    service_rate: float
    queue: deque[float] = field(default_factory=deque)
    direct: float = 0.0
    interference: float = 0.0
    virtual_queue: float = 0.0
    target: float = 0.0
    excess: float = 0.0
    delay_sum: float = 0.0
    delivered: int = 0


def source(env: simpy.Environment, user: User, draw: random.Random) -> Process:
    while True:
        yield env.timeout(draw.expovariate(user.rate))
        user.queue.append(env.now)


def base_station(env: simpy.Environment, users: list[User], draw: random.Random) -> Process:
    """DOIC and the channel. Unlike the simulator it keeps no digest, histogram or history."""
    order, was_busy, peak = list(users), False, 0.0
    while True:
        for user in users:
            user.direct = draw.expovariate(1)
            user.interference = draw.expovariate(1 / user.mean_interference)
        sender = next((user for user in order if user.queue), None)
        if sender is None and was_busy:
            for user in users:
                user.virtual_queue, user.excess = max(user.virtual_queue + user.excess, 0), 0
                user.target = min(user.delay_bound, user.virtual_queue * user.rate / V)
            order = sorted(users, key=lambda user: -user.virtual_queue * user.service_rate)
        was_busy = sender is not None
        if sender is not None:
            power = min(LIMIT / sender.interference, MAX_POWER)
            peak = max(peak, power * sender.interference)
            capacity = int(PACKETS_PER_NAT * math.log(1 + power * sender.direct))
            for _ in range(min(capacity, len(sender.queue))):
                delay = env.now - sender.queue.popleft()
                sender.excess += delay - sender.target
                sender.delay_sum += delay
                sender.delivered += 1
        yield env.timeout(1)


def mean_delays(slots: int, seed: int = 1) -> list[float]:
    env, draw = simpy.Environment(), random.Random(seed)
    users = [User(1.0, 1.25, 4.0, 2.2337), User(1.0, 3.0, 2.0, 4.0517)]
    for user in users:
        env.process(source(env, user, draw))
    env.process(base_station(env, users, draw))
    env.run(until=slots)
    return [user.delay_sum / user.delivered for user in users]
