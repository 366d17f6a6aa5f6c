"""One look for every figure."""

import contextlib
import io
import math
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from basestation.interface import Estimate

# Okabe and Ito's palette, which readers with any colour vision can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
MARKERS = "osD^vP*X"

_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "grid.color": "#e6e6e6",
    "legend.frameon": False,
    "legend.fontsize": 8,
    "lines.linewidth": 1.3,
    "lines.markersize": 4,
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
    "savefig.dpi": 220,
    "text.parse_math": False,  # a user's name may hold dollar signs
}


class Drawing(Figure):
    """A figure that keeps our style when it is saved, and that a notebook shows without pyplot."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with _styled():
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        self.savefig(picture := io.BytesIO(), format="png", dpi=100)
        return picture.getvalue()


@contextlib.contextmanager
def _styled() -> Iterator[None]:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")
        yield


@contextlib.contextmanager
def figure(
    panels: int = 1, rows: int = 1, size: tuple[float, float] = (5.2, 3.5)
) -> Iterator[list[Axes]]:
    """Give panels in rows to draw in."""
    with _styled():
        drawing = Drawing(figsize=size, layout="constrained")
        columns = math.ceil(panels / rows)
        yield [drawing.add_subplot(rows, columns, panel + 1) for panel in range(panels)]


def whole(panel: Axes) -> Figure:
    """Give the figure that this panel is part of."""
    assert isinstance(panel.figure, Figure)
    return panel.figure


def curve(axes: Axes, x: Sequence[Any], y: Sequence[Estimate], style: int, **look: Any) -> None:
    """Draw points with their intervals.

    A point without a mean leaves a gap, and one whose interval cannot be trusted is hollow.
    """
    means, widths = np.array([(one.mean, one.ci95) for one in y], dtype=np.float64).T
    look = {"color": COLOURS[style % len(COLOURS)], "marker": MARKERS[style % len(MARKERS)], **look}
    axes.errorbar(x, means, np.nan_to_num(widths), capsize=2, elinewidth=0.8, **look)
    if (hollow := np.isnan(widths) & ~np.isnan(means)).any():
        look |= {"linestyle": "none", "label": None, "markerfacecolor": "white", "markersize": 6}
        axes.plot(np.array(x)[hollow], means[hollow], zorder=3, **look)
        axes.set_title("hollow: no interval can be trusted", size=8, loc="left")


def axis_label(name: str, unit: str) -> str:
    """Label an axis with a measure's name, and its unit if it has one."""
    return f"{name} ({unit})" if unit else name


def log_scale_if_wide(axes: Axes, which: str, values: Sequence[float | None]) -> None:
    """Make the "x" or "y" axis logarithmic if its values are positive and span a wide range."""
    known = [value for value in values if value is not None]
    if known and min(known) > 0 and max(known) / min(known) > 50:
        log_scale(axes, which)


def log_scale(axes: Axes, which: str) -> None:
    """Make the "x" or "y" axis logarithmic, with plain numbers at its ticks."""
    axes.set(**{f"{which}scale": "log"})
    axis = getattr(axes, f"{which}axis")
    axis.set_major_formatter("{x:,.10g}")
    axis.set_minor_formatter(NullFormatter())
