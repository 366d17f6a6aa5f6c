"""Brings the files and folders that the manual links to onto the site.

A text file gets a page that shows it, and a folder gets a page that lists it. Each file is also
copied as it is, to be saved.
"""

import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.builders.html import StandaloneHTMLBuilder
from sphinx.util.osutil import relative_uri

# The language of each kind of file that is shown, by the end of its name.
LANGUAGES = {
    "": "text",
    ".c": "c",
    ".cff": "yaml",
    ".json": "json",
    ".m": "matlab",
    ".py": "python",
    ".toml": "toml",
    ".txt": "text",
    ".yml": "yaml",
}

Page = tuple[str, dict[str, Any], str]  # its name, what its template is given, and that template


class LinkedFiles:
    """This notes the links as Sphinx reads the manual, and then makes what they lead to."""

    def __init__(self, root: Path) -> None:
        self._root = root
        self._linked: set[Path] = set()

    def redirect_links(self, app: Sphinx, page: nodes.document) -> None:
        """Point each link to a file or folder of the repository at its place on the site.

        Any other link is left to MyST, which warns if it leads nowhere.
        """
        here = app.env.docname
        for link in [
            *page.findall(addnodes.download_reference),
            *page.findall(addnodes.pending_xref),
        ]:
            if link.get("refdomain") == "doc":  # another page of the manual
                continue
            path = ((self._root / here).parent / link["reftarget"]).resolve()
            if path.exists() and self._root in path.parents:
                self._linked.add(path)
                address = relative_uri(here, self._address(path))
                link.replace_self(nodes.reference("", "", *link.children, refuri=address))

    def make_pages(self, app: Sphinx) -> Iterator[Page]:
        """Copy the linked files, and give Sphinx the pages that show them."""
        assert isinstance(app.builder, StandaloneHTMLBuilder)
        for path in sorted({inner for outer in self._linked for inner in _with_contents(outer)}):
            name, address = self._name(path), self._address(path)
            context: dict[str, Any] = {"name": name}
            if path.is_dir():
                context["entries"] = [
                    (entry.name, relative_uri(address, self._address(entry)))
                    for entry in _entries(path)
                ]
            else:
                (app.outdir / name).parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(path, app.outdir / name)
                if path.suffix not in LANGUAGES:
                    continue
                text, language = path.read_text(encoding="utf-8"), LANGUAGES[path.suffix]
                context["code"] = app.builder.highlighter.highlight_block(text, language)
                context["file"] = path.name
            body = app.builder.templates.render("linked.html", context)
            yield address.removesuffix(".html"), {"title": name, "body": body}, "page.html"

    def _name(self, path: Path) -> str:
        return path.relative_to(self._root).as_posix()

    def _address(self, path: Path) -> str:
        """Say where a link to this file or folder leads, from the top of the site."""
        if path.is_dir() or path.suffix in LANGUAGES:
            return f"{self._name(path)}.html"
        return self._name(path)


def _entries(folder: Path) -> list[Path]:
    return sorted(path for path in folder.iterdir() if not path.name.startswith((".", "__pycache")))


def _with_contents(path: Path) -> Iterator[Path]:
    yield path
    if path.is_dir():
        for entry in _entries(path):
            yield from _with_contents(entry)


def setup(app: Sphinx) -> None:
    """Join Sphinx's events. The links are changed before Sphinx collects its own downloads."""
    files = LinkedFiles(Path(app.srcdir).resolve())
    app.connect("doctree-read", files.redirect_links, priority=100)
    app.connect("html-collect-pages", files.make_pages)
