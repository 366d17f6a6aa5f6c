"""Works out the frequencies of a hop's bins, by the rules of each tool's own source code.

- hackrf_sweep's bins fill the hop from its lowest to its highest frequency.
- soapy_power's first bin is centred on the lowest frequency.
- rtl_power writes an even number of bins, of which the first in the upper half is centred on the
  middle of the hop, and then repeats the last. With `-c` there are more of them than the hop is
  wide. Bins of 1 MHz or more come from no Fourier transform, and fill the hop.
"""

import math
import re
from collections import Counter, defaultdict
from typing import NamedTuple

from underlay_core.errors import InputError
from underlay_core.traces.sweeps.hops import Hop

Band = tuple[float, float, float]

_HACKRF_HOP, _HACKRF_RATE = 5e6, 20e6
_GIANT_BIN = 1e6
_FRACTION_OF_A_SECOND = re.compile(r":\d\d[.,](\d{6}|\d*[1-9])")
_TOUCH = 1e-3  # of a bin: an overlap so small comes from rounded frequencies


class Bins(NamedTuple):
    """This says at which frequencies the bins of one hop lie."""

    start: float  # the lower edge of the first, in Hz
    step: float
    number: int
    cells: int  # in a whole row, with any that is repeated

    def reaching_into(self, low: float, high: float) -> range:
        """Give the positions of the bins that overlap a range of frequencies."""
        margin = min(_TOUCH, (high - low) / self.step / 4)
        first = math.floor((low - self.start) / self.step + margin)
        last = math.ceil((high - self.start) / self.step - margin)
        return range(max(first, 0), min(last, self.number))


def bins_of(hops: list[Hop], file: str) -> dict[Band, Bins]:
    """Place the bins of each hop. All its rows are asked, since some may have been cut short."""
    rows: dict[Band, list[Hop]] = defaultdict(list)
    for hop in hops:
        rows[hop.band].append(hop)
    has_fractions = any(_FRACTION_OF_A_SECOND.search(hop.stamp) for hop in hops)
    return {band: _placed(alike, has_fractions, file) for band, alike in rows.items()}


def width_of(hop: Hop) -> int:
    """Count a row's levels, less the empty cells with which a spreadsheet pads it."""
    width = len(hop.cells)
    while width and not hop.cells[width - 1].strip():
        width -= 1
    return width


def _placed(rows: list[Hop], has_fractions: bool, file: str) -> Bins:
    hop = rows[0]
    widths = Counter(width for width in map(width_of, rows) if width >= hop.bins)
    cells = max(widths, key=lambda width: (widths[width], width), default=hop.bins)
    if cells > hop.most_cells:
        raise InputError(
            f"{file}, line {hop.line}: there are {cells:,} levels, and the frequencies make "
            f"{hop.bins:,} bins. Was the file saved with rounded numbers, or with commas in them?"
        )
    step = (hop.high - hop.low) / hop.bins  # which has more digits than the written step
    if not math.isclose(step, hop.step, rel_tol=1e-3):
        step = hop.step

    has_extra_cells = cells > hop.bins
    if has_extra_cells:
        fills_the_hop = hop.bins == 1 or step >= _GIANT_BIN
    else:
        fills_the_hop = hop.bins == 1 or has_fractions or _has_hackrfs_settings(hop)
    if fills_the_hop:
        return Bins(hop.low, step, hop.bins, cells)
    if has_extra_cells:
        middle, number = (hop.low + hop.high) / 2, cells - 1
        return Bins(middle - (number + 1) / 2 * step, step, number, cells)
    return Bins(hop.low - step / 2, step, cells, cells)


def _has_hackrfs_settings(hop: Hop) -> bool:
    """Know hackrf_sweep also after a spreadsheet has dropped the fractions of its seconds."""
    is_its_rate = math.isclose(hop.samples * hop.step, _HACKRF_RATE, rel_tol=1e-3)
    return hop.high - hop.low == _HACKRF_HOP and is_its_rate and hop.bins % 2 == 1
