"""The manual hangs together, and covers what the code has."""

import functools
import re
import tomllib

import msgspec

import underlay
from tests.support import cli
from tests.support.pages import Page
from tests.support.scenarios import ROOT
from underlay_core.model.trace import Vector
from underlay_core.wire import messages

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").rglob("*.md"))]


def test_the_citation_is_of_this_version():
    assert f"\nversion: {underlay.__version__}\n" in (ROOT / "CITATION.cff").read_text()


def test_the_changelog_has_this_version():
    assert f"\n## {underlay.__version__}\n" in (ROOT / "CHANGELOG.md").read_text()


def test_the_index_lists_every_page_once():
    listed = re.findall(r"^- \[.+?\]\((.+?)\)", Page("index.md").text, re.MULTILINE)
    assert sorted((ROOT / "docs" / page).resolve() for page in ["index.md", *listed]) == sorted(
        PAGES
    )


def test_the_scenarios_of_the_guides_are_valid():
    names = ("scenarios", "channels", "units", "textbook")
    sources = [source for name in names for source in Page(f"guides/{name}.md").blocks("toml")]
    assert sources and all(underlay.build_scenario(tomllib.loads(one)).users for one in sources)


def links():
    for page in PAGES:
        for target in re.findall(r"\]\(([^)]+)\)", page.read_text()):
            file, _, anchor = target.partition("#")
            yield page, (page.parent / file).resolve() if file else page, anchor


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading).replace(" ", "-").lower() for heading in headings]


def test_every_link_leads_somewhere():
    broken = [
        f"{page.name}: {linked.name}#{anchor}"
        for page, linked, anchor in links()
        if not linked.exists() or (anchor and anchor not in anchors(linked))
    ]
    assert broken == []


def test_every_image_is_shown():
    assert set((ROOT / "docs/images").iterdir()) - {linked for _, linked, _ in links()} == set()


def test_every_option_that_a_page_names_exists():
    offered = functools.cache(lambda command: cli.underlay(command, "--help").stdout)
    manual = "\n".join(page.read_text() for page in PAGES)
    for command, rest in re.findall(r"(?:^|`)underlay (\w+)([^`\n]*)", manual, re.MULTILINE):
        assert all(option in offered(command) for option in re.findall(r"--[\w-]+", rest)), rest


def names_in(kind, seen):
    """The keys and tags of a message or a table, and of all that it holds."""
    if id(kind) in seen or getattr(kind, "cls", None) is Vector:  # users never write its keys
        return
    seen.add(id(kind))
    yield from [kind.tag] if getattr(kind, "tag", None) else []
    for field in getattr(kind, "fields", ()):
        if field.encode_name != "loaded":
            yield from {field.encode_name} - {"physical"}
            yield from names_in(field.type, seen)
    for inner in (*getattr(kind, "types", ()), getattr(kind, "item_type", None)):
        yield from names_in(inner, seen)


def test_every_field_of_the_protocol_is_documented():
    pages = Page("reference/protocol.md").text + Page("reference/keys.md").text
    as_code = " ".join(re.findall(r"`[^`]+`", pages.replace("```", "`")))
    names = set(names_in(msgspec.inspect.type_info(messages.AnyMessage), set()))
    assert len(names) > 30
    assert names - set(re.findall(r"[\w-]+", as_code)) == set()
