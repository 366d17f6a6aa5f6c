"""Finds which hops belong to one sweep, although some may be lost or out of order.

rtl_power gives all the hops of a sweep one time stamp. The other tools may give each hop its own,
or several sweeps the same. Their sweeps are known by the order in which the hops come round.
"""

import itertools
from collections import Counter, defaultdict

from underlay_core.traces.sweeps.bins import Band
from underlay_core.traces.sweeps.hops import Hop

Sweep = list[Hop]


def sweeps_of(hops: list[Hop]) -> list[Sweep]:
    """Group the hops into sweeps, none of which has a hop twice."""
    ranks = _usual_order(hops)
    by_order, by_stamp = _by_order(hops, ranks), _by_stamp(hops)
    if _could_be_sweeps(by_stamp):
        keep_the_order = all(len(_by_order(sweep, ranks)) == 1 for sweep in by_stamp)
        if keep_the_order or len(by_stamp) < len(by_order):
            return by_stamp
    by_repeat = _by_repeat(hops)
    has_no_order = len(by_order) > 1.25 * len(by_repeat) + 1
    return by_repeat if has_no_order else _rejoined(by_order)


def _bands(sweep: Sweep) -> set[Band]:
    return {hop.band for hop in sweep}


def _by_stamp(hops: list[Hop]) -> list[Sweep]:
    groups: dict[str, Sweep] = defaultdict(list)
    for hop in hops:
        groups[hop.stamp].append(hop)
    return list(groups.values())


def _could_be_sweeps(groups: list[Sweep]) -> bool:
    """Tell whether no group has a hop twice, and most have a hop in common with the next."""
    if any(len(_bands(group)) < len(group) for group in groups):
        return False
    overlaps = [bool(_bands(one) & _bands(other)) for one, other in itertools.pairwise(groups)]
    return sum(overlaps) >= 0.75 * len(overlaps)


def _usual_order(hops: list[Hop]) -> dict[Band, int]:
    """Rank the hops as most of the fullest sweeps have them. Each tool starts at the lowest."""
    bands = sorted(_bands(hops))
    starts = [at for at, hop in enumerate(hops) if hop.band == bands[0]]
    orders = Counter(
        tuple(hop.band for hop in _by_repeat(hops[start:end])[0])
        for start, end in itertools.pairwise([*starts, len(hops)])
    )
    usual = max(orders, key=lambda order: (len(order), orders[order]))
    return {band: rank for rank, band in enumerate(dict.fromkeys([*usual, *bands]))}


def _by_order(hops: list[Hop], ranks: dict[Band, int]) -> list[Sweep]:
    """Begin a new sweep wherever the order starts again."""
    sweeps = [[hops[0]]]
    for before, hop in itertools.pairwise(hops):
        if ranks[hop.band] <= ranks[before.band]:
            sweeps.append([])
        sweeps[-1].append(hop)
    return sweeps


def _by_repeat(hops: list[Hop]) -> list[Sweep]:
    """Begin a new sweep wherever a hop comes again."""
    sweeps: list[Sweep] = [[]]
    seen: set[Band] = set()
    for hop in hops:
        if hop.band in seen:
            sweeps.append([])
            seen.clear()
        sweeps[-1].append(hop)
        seen.add(hop.band)
    return sweeps


def _rejoined(pieces: list[Sweep]) -> list[Sweep]:
    """Join neighbours without a hop in common: they are one sweep, in which a hop came late."""
    sweeps = [pieces[0]]
    for piece in pieces[1:]:
        if _bands(piece) & _bands(sweeps[-1]):
            sweeps.append(piece)
        else:
            sweeps[-1] = sweeps[-1] + piece
    return sweeps
