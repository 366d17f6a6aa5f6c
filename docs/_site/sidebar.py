"""Makes the sidebar from the lists in docs/index.md, so that the pages' order is written once.

Each heading starts a group. Each item that begins with a link is a page of that group.
Sphinx warns of a page that is in no group, and the warning fails the build.
"""

import re
from collections.abc import Iterator

from sphinx.application import Sphinx


def _groups(index: str) -> Iterator[tuple[str, str]]:
    """Give each group's caption and text. A `###` group is also named for the `##` above it."""
    for section in index.split("\n## ")[1:]:
        heading = section.splitlines()[0]
        start, *parts = section.split("\n### ")
        yield heading, start
        for part in parts:
            yield f"{heading} · {part.splitlines()[0]}", part


def _add_contents(app: Sphinx, page: str, source: list[str]) -> None:
    """Append a hidden table of contents to the index for each of its groups."""
    if page != app.config.root_doc:
        return
    for caption, text in _groups(source[0]):
        links = re.findall(r"^- \[(.+?)\]\((.+?)\.md\)", text, flags=re.MULTILINE)
        entries = "".join(f"{title} <{target}>\n" for title, target in links)
        source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{entries}```\n"


def setup(app: Sphinx) -> None:
    """Have Sphinx pass each page's text through `_add_contents`."""
    app.connect("source-read", _add_contents)
