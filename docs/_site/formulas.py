"""Turns formulas into MathML as the site is built. A browser shows that without any script."""

import re

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.writers.html5 import HTML5Translator

log = logging.getLogger(__name__)

# Standard LaTeX that the converter lacks.
_MACROS = r"\newcommand{\arg}{\operatorname{arg}}"


def _mathml(formula: nodes.Element, display: str) -> str:
    """Convert a formula, and warn if that fails. A warning fails the build."""
    try:
        mathml = convert(_MACROS + formula.astext(), display=display)
    except Exception as error:  # the converter's errors have no common base
        log.warning("cannot read the formula %r: %r", formula.astext(), error, location=formula)
        return ""
    for command in re.findall(r"\\[a-zA-Z]+", mathml):  # it passes on what it does not know
        log.warning("the formula has the unknown command %s", command, location=formula)
    # The converter leaves no space before a function's name, which makes "B ln" read as "Bln".
    return re.sub(r"<mi>(ln|log|exp)</mi>", r'<mo lspace="0.17em" rspace="0.1em">\1</mo>', mathml)


def _write_inline(writer: HTML5Translator, formula: nodes.math) -> None:
    writer.body.append(_mathml(formula, "inline"))
    raise nodes.SkipNode


def _write_block(writer: HTML5Translator, formula: nodes.math_block) -> None:
    writer.body.append(f'<div class="math">{_mathml(formula, "block")}</div>')
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    """Offer the renderer to Sphinx under the name `mathml`."""
    app.add_html_math_renderer("mathml", (_write_inline, None), (_write_block, None))
