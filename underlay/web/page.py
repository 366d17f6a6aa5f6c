"""Puts the page together."""

import importlib.util
from pathlib import Path
from typing import Any

import jinja2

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
