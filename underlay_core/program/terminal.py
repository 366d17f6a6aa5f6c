"""Tables and numbers for a terminal, the same in every command."""

import math
import sys

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from underlay_core.program.wording import Tone, printable

_STYLES = {"good": "green", "edge": "cyan", "wait": "yellow", "bad": "bold red", "none": "dim"}


def console() -> Console:
    """For results. Nothing is read as markup, and a pipe gets whole lines with no escape codes."""
    is_terminal = sys.stdout.isatty()
    return Console(
        markup=False,
        emoji=False,
        highlight=False,
        force_terminal=is_terminal,
        width=None if is_terminal else 400,
    )


def table(*columns: str, words: tuple[str, ...] = ()) -> Table:
    """Columns are numbers, set to the right, unless they are among `words`."""
    made = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for column in columns:
        made.add_column(column, justify="left" if column in words else "right", overflow="fold")
    return made


def label(user: int, name: str | None) -> str:
    return f"{user} {printable(name)}" if name else str(user)


def toned(words: str, tone: Tone) -> Text:
    return Text(words, _STYLES[tone])


def percent(share: float) -> str:
    return f"{100 * share:.3g}%" if share >= 1e-5 or not share else "<0.001%"


def number(value: float | None, digits: int = 3) -> str:
    return "-" if value is None else f"{value:,.{digits}f}"


def scaled(value: float | None, factor: float) -> float | None:
    return None if value is None else value * factor


def level(power: float | None, in_dbm: bool) -> str:
    """Of a power or a limit; in dBm, the column's head has the unit."""
    if power is None:
        return "-"
    return f"{power:.4g}" if not in_dbm else f"{10 * math.log10(power):.1f}" if power else "0 mW"


def with_interval(mean: float | None, half_width: float | None) -> str:
    if mean is None or half_width is None:
        return number(mean)
    return f"{number(mean)} ± {number(half_width)}"
