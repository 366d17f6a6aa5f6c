"""Draws the frames and virtual queues of a short run of DOIC, as docs/model/doic.md shows them.

A run's record has the queues, grants and delays. The virtual queues are worked out from those.
Usage: python draw_doic.py FILE
"""

import sys

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

import underlay

SETTINGS = {"slots": 50, "seed": 1, "user.traffic.rate": 0.6, "policy.V": 5}
COLOURS = ("#0072B2", "#D55E00")


def ranks_of(run: underlay.Run) -> NDArray[np.float64]:
    """Work out each user's Y·μ in each frame, by DOIC's rules for the paper's cost."""
    users, frames = run.summary.users, run.slots["frame"]
    rates = np.array([user.traffic.mean_rate for user in run.scenario.users])
    bounds = np.array([user.delay_bound for user in users])
    delivered = run.packets[run.packets["slot"] >= 0]

    virtual_queues = np.zeros((frames[-1] + 1, len(users)))
    for frame in range(frames[-1]):
        targets = np.minimum(bounds, virtual_queues[frame] * rates / run.scenario.policy.V)
        packets = delivered[frames[delivered["slot"]] == frame]
        owners = packets["user"] - 1
        excess = np.bincount(owners, packets["delay"] - targets[owners], len(users))
        virtual_queues[frame + 1] = np.maximum(virtual_queues[frame] + excess, 0)
    ranks: NDArray[np.float64] = virtual_queues * np.array([user.service_rate for user in users])
    return ranks


def draw(run: underlay.Run) -> Figure:
    """Draw the queues, the senders and the ranks one above the other, with the frames shaded."""
    figure = Figure(figsize=(7.6, 4.8), layout="constrained")
    panels = figure.subplots(3, sharex=True, height_ratios=(3, 1.1, 4))
    queues, senders, priorities = panels
    slots, frames = run.slots, run.slots["frame"]
    edges, ranks = np.arange(len(slots) + 1), ranks_of(run)[frames]

    below = np.zeros(len(slots))
    for index, colour in enumerate(COLOURS):
        user = index + 1
        queue = slots[f"queue_{user}"]
        queues.bar(slots["slot"] + 0.5, queue, bottom=below, color=colour, label=f"SU {user}")
        below += queue
        granted = slots["slot"][slots["user"] == user]
        senders.bar(granted + 0.5, 0.8, bottom=user - 0.4, color=colour)
        priorities.stairs(ranks[:, index], edges, baseline=None, color=colour, linewidth=2)

    starts = np.searchsorted(frames, np.arange(frames[-1] + 2))
    for panel in panels:
        panel.spines[["top", "right"]].set_visible(False)
        for start, end in zip(starts[1::2], starts[2::2], strict=False):
            panel.axvspan(start, end, color="#ececec", linewidth=0, zorder=0)

    queues.set(ylabel="Packets queued", ylim=(0, below.max() + 0.5))
    queues.locator_params(axis="y", integer=True)
    senders.set(ylabel="Sender", yticks=(1, 2), yticklabels=("SU 1", "SU 2"), ylim=(2.6, 0.4))
    priorities.set(ylabel="Rank, Y · μ", xlabel="Slot", xlim=(0, len(slots)))
    figure.legend(loc="outside upper right", ncols=2, frameon=False)
    figure.align_ylabels()
    return figure


if __name__ == "__main__":
    # Text stays text in an SVG file, and the same run gives the same file.
    matplotlib.rc("svg", fonttype="none", hashsalt="doic")
    matplotlib.rcParams["font.sans-serif"] = ["Helvetica", "Arial", "DejaVu Sans"]
    short_run = underlay.simulate(underlay.load_scenario("paper", SETTINGS), record=True)
    draw(short_run).savefig(sys.argv[1], metadata={"Date": None})
