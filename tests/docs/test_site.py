"""The manual's site works in a browser with no network, and a fault in a page fails its build."""

import subprocess
import sys
from pathlib import Path

import pytest
from playwright.sync_api import expect

from tests.support.browser import open_page
from tests.support.scenarios import ROOT

pytestmark = pytest.mark.browser


def build(source, site):
    options = ["--quiet", "--fail-on-warning", "--conf-dir", ROOT / "docs/_site"]
    command = [sys.executable, "-m", "sphinx", *options, source, site]
    return subprocess.run(command, capture_output=True, text=True)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    done = build(ROOT, folder)
    assert done.returncode == 0, done.stderr
    return folder


@pytest.fixture
def page(site):
    with open_page() as opened:
        opened.goto((site / "index.html").as_uri())
        expect(opened.locator("h1")).to_contain_text("The Underlay manual")
        yield opened


def follow(page, link):
    page.locator("article").get_by_role("link", name=link, exact=True).first.click()


def test_search_finds_a_key(page):
    page.get_by_placeholder("Search").fill("mean_power_limit")
    page.keyboard.press("Enter")
    page.locator('#search-results a[href*="reference/keys.html"]').first.click()
    expect(page.locator("h1")).to_contain_text("keys")
    expect(page.locator("article")).to_contain_text("mean_power_limit")


def test_the_api_page_links_types_and_pages(page):
    follow(page, "Python API")
    page.locator('[id="underlay.simulate"]').get_by_role("link", name="Run", exact=True).click()
    assert page.url.endswith("#underlay.Run")
    follow(page, "The summary")
    expect(page.locator("h1")).to_contain_text("The summary")


def test_a_formula_is_typeset(page):
    follow(page, "Extending Underlay")
    power = page.locator("math[display=block] msup").first
    expect(power).to_be_visible()
    base, exponent = (part.bounding_box() for part in power.locator("> *").all())
    assert exponent["x"] > base["x"] and exponent["y"] < base["y"]
    assert "$" not in page.inner_text("article")


def test_the_sidebar_has_the_order_of_the_index(page):
    captions = page.locator(".sidebar-tree .caption").all_text_contents()
    assert captions == [
        "Getting started",
        "Guides",
        "The model",
        "Reference",
        "Working on the code",
    ]
    listed = page.locator("article li a:first-child").all_text_contents()
    assert page.locator(".sidebar-tree a").all_text_contents() == listed


def test_links_lead_to_the_repositorys_folders_and_files(page):
    follow(page, "Contributing")
    follow(page, "docs/_site")
    follow(page, "conf.py")
    expect(page.locator("article pre")).to_have_text((ROOT / "docs/_site/conf.py").read_text())


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("[a](../LICENSE) [b](#one) [c](../index.md#group) $x^2$", None),
        ("[a](gone.md)", "gone"),
        ("[a](../gone.py)", "gone.py"),
        ("[a](../index.md#gone)", "gone"),
        ("[a](#gone)", "gone"),
        ("![a](gone.png)", "gone.png"),
        (r"$\gone{x}$", "unknown command"),
        ("$x^$", "cannot read the formula"),
    ],
)
def test_a_fault_in_a_page_fails_the_build(text, complaint):
    write_manual(text)
    done = build("source", "site")
    if complaint:
        assert done.returncode == 1 and complaint in done.stderr
    else:
        assert done.returncode == 0, done.stderr


def test_a_page_that_the_index_lacks_fails_the_build():
    write_manual("")
    Path("source/docs/lost.md").write_text("# Lost\n")
    done = build("source", "site")
    assert done.returncode == 1 and "lost.md" in done.stderr


def write_manual(text):
    Path("source/docs/part").mkdir(parents=True)
    Path("source/docs/LICENSE").write_text("Free.\n")
    Path("source/docs/index.md").write_text("# Manual\n\n## Group\n\n- [One](part/one.md)\n")
    Path("source/docs/part/one.md").write_text(f"# One\n\n{text}\n")
