"""The manual's examples work, and it covers what the code has."""

import json
import re
import shlex
import shutil
import subprocess
import tomllib
from pathlib import Path

import msgspec
import pytest

import underlay
from tests.support import cli
from tests.support.programs import needs_c, needs_octave
from tests.support.scenarios import ROOT, assert_equals_simulator
from underlay_core.model.trace import Vector
from underlay_core.wire import messages

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").rglob("*.md"))]


def text(page):
    return min((ROOT / "docs").rglob(page)).read_text()  # of two with one name, the guide


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", text(page), re.DOTALL)


@pytest.mark.slow
def test_the_tutorial_runs_as_it_is_written(lab):
    files = re.findall(r"Save this as `(.*?)`.*?```\w+\n(.*?)```", text("tutorial.md"), re.DOTALL)
    for name, content in files:
        Path(name).write_text(content)
    said = printed = ""
    for command in "".join(blocks("tutorial.md", "sh")).splitlines():
        program, *arguments = shlex.split(command)
        arguments += ["--slots=3000"] * ("--monitor" in arguments)
        done = getattr(lab, program)(*arguments).finish(timeout=200)
        said, printed = said + done.log, printed + done.stdout
    for figure in re.findall(r"\d+\.\d+(?: ± \S+)?", "".join(blocks("tutorial.md", "text"))):
        assert figure in printed
    assert len(files) == 3 and Path("yard.png").stat().st_size > 10_000
    assert "the live page is at" in said and "plain Python" not in said
    assert_equals_simulator(max(Path("runs").iterdir()))


def test_the_sensing_pages_policy_finds_half_the_slots_free():
    Path("loyal.py").write_text(*blocks("sensing.md", "python"))
    changes = {"policy": "loyal.py:Loyal", "slots": 40_000}
    run = underlay.simulate(underlay.load_scenario("myopic-sensing", changes), record=False)
    assert run.summary.throughput == pytest.approx(0.5, abs=0.02)


@pytest.mark.slow
@needs_octave
def test_the_program_page_leads_from_a_function_to_a_comparison_with_doic(lab):
    [source] = blocks("programs.md", "matlab")
    assert source == (ROOT / "examples/programs/longest_wait.m").read_text()
    Path("longest_wait.m").write_text(source)
    for command in blocks("programs.md", "sh")[0].splitlines():
        said = lab.underlay(*shlex.split(command)[1:]).finish(timeout=200).stdout
    assert 0 < said.index("longest_wait.m") < said.index("doic")


@pytest.mark.slow
@needs_c
def test_the_program_pages_commands_give_one_digest(lab):
    shutil.copy(ROOT / "examples/programs/max_weight.c", ".")
    build, *commands = map(shlex.split, blocks("programs.md", "sh")[1].splitlines())
    subprocess.run(build, check=True)
    done = [lab.underlay(*command[1:], "--json").finish(timeout=200) for command in commands]
    assert len(done) == 2 and len({json.loads(one.stdout)["digest"] for one in done}) == 1


def test_the_citation_is_of_this_version():
    assert f"\nversion: {underlay.__version__}\n" in (ROOT / "CITATION.cff").read_text()


def test_the_changelog_has_this_version():
    assert f"\n## {underlay.__version__}\n" in (ROOT / "CHANGELOG.md").read_text()


def test_the_index_lists_every_page_once():
    listed = re.findall(r"^- \[.+?\]\((.+?)\)", text("index.md"), re.MULTILINE)
    assert sorted((ROOT / "docs" / page).resolve() for page in ["index.md", *listed]) == sorted(
        PAGES
    )


@pytest.mark.parametrize("page", ["scenarios.md", "units.md", "textbook.md", "mobility.md"])
def test_the_pages_scenario_is_valid(page):
    [source] = blocks(page, "toml")
    assert len(underlay.build_scenario(tomllib.loads(source)).users) == 2


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_options_exist(page):
    for target in re.findall(r"\]\(([^)]+)\)", page.read_text()):
        file, _, anchor = target.partition("#")
        linked = page.parent / file if file else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-").lower() for h in headings]
    for command, rest in re.findall(
        r"(?:^|`)underlay (\w+)([^`\n]*)", page.read_text(), re.MULTILINE
    ):
        offered = cli.underlay(command, "--help").stdout
        assert all(option in offered for option in re.findall(r"--[\w-]+", rest)), rest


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
    pages = text("protocol.md") + text("keys.md")
    as_code = " ".join(re.findall(r"`[^`]+`", pages.replace("```", "`")))
    names = set(names_in(msgspec.inspect.type_info(messages.AnyMessage), set()))
    assert len(names) > 30
    assert names - set(re.findall(r"[\w-]+", as_code)) == set()
