"""DOIC once more, from the model's description and the two CSV files. It shares no code with us."""

import csv
import math
from collections import deque


def audit(folder, *, bounds, rates, service_rates, V, margin=1.0, B=10, limit=5, max_power=10):
    """Asserts that every slot's frame, user, power and packets are DOIC's. Returns the outages."""
    users = range(len(bounds))
    with (folder / "packets.csv").open() as file:
        packets = list(csv.DictReader(file))
    coming = [deque(p for p in packets if p["user"] == str(user + 1)) for user in users]
    queues = [deque() for _ in users]
    Y, r, delays = [0.0 for _ in users], [0.0 for _ in users], [[] for _ in users]
    order, frame, was_busy, outages = list(users), 0, False, 0

    with (folder / "slots.csv").open() as file:
        rows = list(csv.DictReader(file))
    for slot, row in enumerate(rows):
        for i in users:
            while coming[i] and float(coming[i][0]["arrival"]) < slot:
                queues[i].append(coming[i].popleft())
        if was_busy and not any(queues):
            frame += 1
            for i in users:
                Y[i] = max(Y[i] + sum(delay - r[i] for delay in delays[i]), 0)
                r[i], delays[i] = min(bounds[i], Y[i] * rates[i] / V), []
            order = sorted(users, key=lambda i: (-Y[i] * service_rates[i], i))
        was_busy = any(queues)

        assert (int(row["slot"]), int(row["frame"])) == (slot, frame)
        assert [int(row[f"queue_{i + 1}"]) for i in users] == list(map(len, queues))
        sender = next((i for i in order if queues[i]), None)
        assert row["user"] == ("" if sender is None else str(sender + 1))
        if sender is None:
            continue

        power = min(limit / (margin * float(row[f"interference_gain_{sender + 1}"])), max_power)
        capacity = math.floor(B * math.log(1 + power * float(row[f"direct_{sender + 1}"]) / margin))
        sent = min(capacity, len(queues[sender]))
        assert (float(row["power"]), int(row["capacity"]), int(row["sent"])) == (
            power,
            capacity,
            sent,
        )
        if sent and queues[sender][0]["slot"] != str(slot):
            outages += 1
            continue
        for packet in [queues[sender].popleft() for _ in range(sent)]:
            delays[sender].append(slot - float(packet["arrival"]))
            assert (packet["slot"], float(packet["delay"])) == (str(slot), delays[sender][-1])

    assert frame > 20
    assert all(p["slot"] == p["delay"] == "" for queue in (*queues, *coming) for p in queue)
    return outages
