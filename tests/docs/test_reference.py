"""The reference pages are up to date, and whatever lacks a description is refused."""

import re
import shlex
from pathlib import Path

import pytest

import underlay
from basestation.results.measures import UserSummary
from basestation.scheduling.policy import Channels
from docs.generate import api, commands, keys, limits, summary
from docs.generate.__main__ import FOLDER, PAGES
from docs.generate.markdown import Undescribed
from tests.support import cli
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


@pytest.mark.parametrize(
    ("page", "thing", "name"),
    [
        (summary, UserSummary, "outages"),
        (api, Channels, "was_seen"),
        (api, underlay.Network, "deadline"),
        (api, underlay.simulate, "record"),
    ],
)
def test_a_name_that_its_docstring_leaves_out_is_refused(page, thing, name, monkeypatch):
    monkeypatch.setattr(thing, "__doc__", re.sub(rf"\n +{name}: .*", "", thing.__doc__))
    with pytest.raises(Undescribed, match=f"does not describe {name}"):
        page.write()


def test_a_method_without_a_docstring_is_refused(monkeypatch):
    monkeypatch.setattr(underlay.Policy.power, "__doc__", None)
    with pytest.raises(Undescribed, match=r"Policy\.power has no docstring"):
        api.write()


def test_a_public_name_that_the_page_lacks_is_refused(monkeypatch):
    monkeypatch.setattr(underlay, "__all__", [*underlay.__all__, "cli"])
    with pytest.raises(Undescribed, match="does not describe cli"):
        api.write()


def test_an_argument_without_help_is_refused(monkeypatch):
    monkeypatch.setattr(inspecting.RunPath.__metadata__[0], "help", None)
    with pytest.raises(Undescribed, match="DIR of `underlay report` has no help"):
        commands.write()


def test_the_results_page_names_the_files_and_columns_that_its_commands_write():
    page = (FOLDER / "results.md").read_text(encoding="utf-8")
    for command in re.search(r"```sh\n(.*?)```", page, re.DOTALL)[1].splitlines():
        cli.underlay(*shlex.split(command)[1:])
    for name in ("slots.csv", "packets.csv"):
        header = Path("first", name).read_text().partition("\n")[0]
        columns = re.sub(r"_\d+", "_i", header).split(",")
        assert [column for column in columns if f"`{column}`" not in page] == []
    files = {path.name for path in Path("first").iterdir()} - {"report.html"}
    assert [name for name in files if name[0] != "." and f"`{name}" not in page] == []
