"""Puts the page together."""

import importlib.util
from pathlib import Path
from typing import Any

import jinja2

from basestation.interface import Summary, findings
from underlay_core.program.wording import name_users

ASSETS = Path(__file__).parent / "assets"


def plotly_script() -> Path:
    """It ships inside the plotly package, so the page works offline."""
    package = importlib.util.find_spec("plotly")
    assert package and package.origin
    return Path(package.origin).parent / "package_data" / "plotly.min.js"


def render(**values: Any) -> str:
    """With `report`, a page that holds everything; without, one that asks the monitor."""
    environment = jinja2.Environment(loader=jinja2.FileSystemLoader(ASSETS), autoescape=True)
    return environment.get_template("page.html").render(**values)


def verdicts_in_words(summary: Summary) -> dict[str, Any]:
    """What the page says of the bounds, so that it says what the terminal does."""
    users = summary.users
    told = [
        f"{name_users(one.users).capitalize()}: {one.explanation or one.verdict.replace('_', ' ')}."
        for one in findings.noteworthy(users)
    ]
    return {
        "tone": findings.in_short(users)[1],
        "findings": told,
        "users": [
            {"tone": findings.tone_of(user), "explanation": user.explanation} for user in users
        ],
    }
