"""The reference pages are up to date, and whatever lacks a description is refused."""

import re
from pathlib import Path

import pytest

import underlay
from basestation.results.measures import UserSummary
from docs.generate import commands, keys, limits, summary
from docs.generate.__main__ import FOLDER, PAGES
from docs.generate.markdown import Undescribed
from tests.support.pages import Page
from underlay.commands import inspecting


@pytest.mark.parametrize("name", PAGES)
def test_the_page_is_up_to_date(name):
    assert (FOLDER / name).read_text(encoding="utf-8") == PAGES[name](), "run `make reference`"


def test_each_limit_must_be_listed(monkeypatch):
    monkeypatch.setattr("underlay_core.limits.MAX_NEW", 1, raising=False)
    with pytest.raises(Undescribed, match="does not describe NEW"):
        limits.write()


@pytest.mark.parametrize(
    ("line", "replacement", "complaint"),
    [
        ("max_packets = ", "# ", r"\[Radio\].* does not describe max_packets"),
        ("deadline_ms = ", "# ", r"\[User\].* does not describe deadline_ms"),
        ("sigma_db = ", "# ", r"\[Fading\].* does not describe sigma_db"),
        ("skip_lines = ", "# ", r"\[Traces\].* does not describe skip_lines"),
        ("miss = ", 'miss = "" # ', r"\[Sensing\].* does not describe miss"),
        ("[Fading.rician]", "[Fading.rice]", "does not describe rician"),
        ("weight = ", 'gone = "It was."\nweight = ', "describes gone, which the code lacks"),
    ],
)
def test_the_meanings_must_match_the_keys(line, replacement, complaint, monkeypatch):
    meanings = keys.MEANINGS.read_text(encoding="utf-8")
    Path("keys.toml").write_text(meanings.replace(f"\n{line}", f"\n{replacement}"), "utf-8")
    monkeypatch.setattr(keys, "MEANINGS", Path("keys.toml"))
    with pytest.raises(Undescribed, match=complaint):
        keys.write()


def test_a_table_without_a_part_of_the_page_is_refused(monkeypatch):
    monkeypatch.setattr(keys, "PARTS", keys.PARTS[:-1])
    with pytest.raises(Undescribed, match="lacks Flow"):
        keys.write()


def test_a_field_that_the_summarys_docstring_leaves_out_is_refused(monkeypatch):
    monkeypatch.setattr(UserSummary, "__doc__", re.sub(r"\n +outages: .*", "", UserSummary.__doc__))
    with pytest.raises(Undescribed, match="does not describe outages"):
        summary.write()


def test_the_api_page_has_every_public_name():
    listed = re.findall(r"^\.\. (?:auto\w+|py:data):: (\w+)", Page("reference/api.md").text, re.M)
    assert set(underlay.__all__) - set(listed) == {"__version__"}


def test_an_argument_without_help_is_refused(monkeypatch):
    monkeypatch.setattr(inspecting.RunPath.__metadata__[0], "help", None)
    with pytest.raises(Undescribed, match="DIR of `underlay report` has no help"):
        commands.write()


def test_the_results_page_names_the_files_and_columns_that_its_commands_write():
    page = Page("reference/results.md")
    page.follow()
    for name in ("slots.csv", "packets.csv"):
        header = Path("first", name).read_text().partition("\n")[0]
        columns = re.sub(r"_\d+", "_i", header).split(",")
        assert [column for column in columns if f"`{column}`" not in page.text] == []
    files = {path.name for path in Path("first").iterdir()} - {"report.html"}
    assert [name for name in files if name[0] != "." and f"`{name}" not in page.text] == []
