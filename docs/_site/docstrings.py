"""Fits the docstrings and signatures to the page of the API, which Sphinx's autodoc writes."""

import re

from numpy.typing import ArrayLike
from sphinx.application import Sphinx
from sphinx.util.typing import stringify_annotation

import underlay


def _adapt(app: Sphinx, kind: str, name: str, thing: object, _: object, lines: list[str]) -> None:
    """Turn the path of a page into a link, and leave the summary's fields to their own page."""
    if name == "underlay.Summary":
        lines[lines.index("Attributes:") :] = ["docs/reference/summary.md lists its attributes."]
    text = re.sub(r"(docs/[\w/-]+)\.md", r":doc:`/\1`", "\n".join(lines))
    # An attribute such as `capacity` must not link to the function of the same name.
    for own in re.findall(r"^    (\w+):", text, re.MULTILINE):
        text = text.replace(f"`{own}`", f"``{own}``")
    lines[:] = text.split("\n")


def _shorten(types: str | None) -> str | None:
    """Call NumPy's types by their usual names, which Python has expanded."""
    if not types:
        return types
    types = types.replace(stringify_annotation(ArrayLike, "smart"), "ArrayLike")
    return re.sub(r"ndarray\[tuple\[[^]]*\], [~\w.]*dtype(\[[^]]*\])\]", r"NDArray\1", types)


def _adapt_signature(app: Sphinx, *described: str | None) -> tuple[str | None, str | None]:
    *_, arguments, result = described
    return _shorten(arguments), _shorten(result)


def _name_public_base(app: Sphinx, name: str, kind: type, _: object, bases: list[type]) -> None:
    """Name the nearest public class in place of a private one between the two."""
    public = [base for base in kind.__mro__[1:] if base.__name__ in underlay.__all__]
    bases[:1] = public[:1] or bases[:1]


def setup(app: Sphinx) -> None:
    """Join autodoc's events. A docstring is adapted before Napoleon reads its sections."""
    app.connect("autodoc-process-docstring", _adapt, priority=100)
    app.connect("autodoc-process-signature", _adapt_signature)
    app.connect("autodoc-process-bases", _name_public_base)
