"""Makes the sidebar from the lists in docs/index.md, so that the pages' order is written once.

Each heading starts a group. Each item that begins with a link is a page of that group.
Sphinx warns of a page that is in no group, and the warning fails the build.
"""

import re

from sphinx.application import Sphinx


def _add_contents(app: Sphinx, page: str, source: list[str]) -> None:
    """Append a hidden table of contents to the index for each of its groups."""
    if page != app.config.root_doc:
        return
    for group in source[0].split("\n## ")[1:]:
        caption, _, text = group.partition("\n")
        links = re.findall(r"^- \[(.+?)\]\((.+?)\.md\)", text, flags=re.MULTILINE)
        entries = "".join(f"{title} <{target}>\n" for title, target in links)
        source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{entries}```\n"


def setup(app: Sphinx) -> None:
    """Have Sphinx pass each page's text through `_add_contents`."""
    app.connect("source-read", _add_contents)
