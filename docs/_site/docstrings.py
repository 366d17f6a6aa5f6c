"""Fits the docstrings to the page of the API, which Sphinx's autodoc writes."""

import re

from sphinx.application import Sphinx


def _adapt(app: Sphinx, kind: str, name: str, thing: object, _: object, lines: list[str]) -> None:
    """Turn the path of a page into a link, and leave the summary's fields to their own page."""
    if name == "underlay.Summary":
        lines[lines.index("Attributes:") :] = ["docs/reference/summary.md lists its attributes."]
    lines[:] = [re.sub(r"(docs/[\w/-]+)\.md", r":doc:`/\1`", line) for line in lines]


def setup(app: Sphinx) -> None:
    """Have Sphinx pass each docstring through `_adapt`, before Napoleon reads its sections."""
    app.connect("autodoc-process-docstring", _adapt, priority=100)
