"""Writes the pages into docs/reference/, as `python -m docs.generate`."""

import sys
from collections.abc import Callable
from pathlib import Path

from docs.generate import commands, keys, limits, summary
from docs.generate.markdown import Undescribed

FOLDER = Path(__file__).parents[1] / "reference"
PAGES: dict[str, Callable[[], str]] = {
    "keys.md": keys.write,
    "limits.md": limits.write,
    "commands.md": commands.write,
    "summary.md": summary.write,
}

if __name__ == "__main__":
    try:
        for name, write in PAGES.items():
            (FOLDER / name).write_text(write(), encoding="utf-8")
    except Undescribed as error:
        sys.exit(str(error))
