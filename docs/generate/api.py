"""Writes api.md, from the signatures and docstrings of the public Python names."""

import ast
import inspect
import textwrap
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import underlay
from basestation.scheduling.policy import Channels
from docs.generate import markdown
from docs.generate.docstrings import Docstring, docstring_of
from docs.generate.markdown import require_same
from docs.generate.signatures import signature
from underlay.experiments import capacity, rows
from underlay.learning.environment import Environment, VectorEnvironment
from underlay.learning.reward import Sent

INTRODUCTION = """
This page lists what `import underlay` offers. [The guide to Python](../guides/python.md) shows it
at work.

These names are public. Where a release changes one, [the changelog](../../CHANGELOG.md) has the
upgrade step. Every submodule of `underlay`, and the four packages beside it, are private. In a
policy or an agent, users and channels are indexes from 0. Scenarios and results number them from 1.
"""

# The page's headings, with the names under each.
GROUPS = {
    "Scenarios": "load_scenario build_scenario change_scenario Scenario",
    "Runs": "simulate run_network open_run Run Summary",
    "Experiments": "sweep compare capacity Table Sweep Comparison Capacity",
    "Policies": "Policy IDLE Network Slot Channels",
    "Learning": "make_env make_vector_env Environment VectorEnvironment AgentPolicy",
    "Observations": "Observation DefaultObservation",
    "Actions": "Action DefaultAction PowerAction BurstAction BoxAction SensingAction",
    "Rewards": "Reward DefaultReward Sent",
    "Errors": "UnderlayError InputError RunError",
    "The version": "__version__",
}

# Public functions hand out objects of these classes, which have no public name themselves.
HANDED_OUT = (
    rows.Table, rows.Sweep, rows.Comparison, rows.Capacity,
    Channels, Environment, VectorEnvironment, Sent,
)  # fmt: skip

# A constant can have no docstring.
CONSTANTS = {
    "IDLE": f"A policy returns this in place of a user to let nobody send. It is {underlay.IDLE}.",
    "__version__": "This is the version of Underlay, as text.",
}

# The other methods of these classes serve Underlay itself, and are not promised.
ONLY_METHODS = {"Scenario": (), "Summary": ("within_limits", "to_json")}
# Nor are these members, although compiled code or another class must reach them.
INNER_MEMBERS = {"unpack", "find_allowed", "earned", "levels", "means", "values", "paid"}
# Gymnasium's own manual describes these.
OF_GYMNASIUM = {
    "action_space", "observation_space", "single_action_space", "single_observation_space",
    "num_envs", "metadata",
}  # fmt: skip


def write() -> str:
    """Return the text of the page."""
    things = {name: getattr(underlay, name) for name in underlay.__all__}
    things |= {kind.__name__: kind for kind in HANDED_OUT}
    require_same("GROUPS in docs/generate/api.py", things, " ".join(GROUPS.values()).split())
    blocks = [markdown.paragraphs(INTRODUCTION)]
    for heading, names in GROUPS.items():
        blocks.append(f"## {heading}")
        for name in names.split():
            blocks.append(f"### `{name}`")
            if name in CONSTANTS:
                blocks.append(markdown.paragraphs(CONSTANTS[name]))
            elif inspect.isclass(things[name]):
                blocks += _class(things[name], list(things.values()))
            else:
                blocks += _function(things[name], name)
    return markdown.page("The Python API", "the docstrings", blocks)


def _function(function: Callable[..., Any], name: str) -> Iterator[str]:
    docstring = docstring_of(function, name)
    is_method = "." in name
    if "Args" in docstring.sections or not is_method:  # a short method names them in its text
        _require_arguments(function, name, docstring)
    yield signature(function, function.__name__)
    yield from _text(docstring)


def _class(kind: type, on_page: list[Any]) -> Iterator[str]:
    name = kind.__name__
    docstring = docstring_of(kind, name)
    if "Args" in docstring.sections:
        _require_arguments(kind, name, docstring)
        yield signature(kind, name)
    bases = [base for base in kind.__mro__[1:] if base in on_page]
    if bases:
        yield f"This is a subclass of `{bases[0].__name__}`."
    if name not in underlay.__all__:
        yield "Underlay makes these objects for you. The class cannot be imported from `underlay`."

    if kind is underlay.Summary:
        yield markdown.paragraphs(docstring.text)
        yield "Its attributes are [the fields of the summary](summary.md)."
    else:
        described = docstring.names("Attributes")
        existing = _attributes(kind)
        existing |= {one for base in bases for one in _attributes(base) if one in described}
        require_same(f"The docstring of {name}", existing, described)
        yield from _text(docstring)
    yield from _methods(kind)


def _methods(kind: type) -> Iterator[str]:
    for name, member in vars(kind).items():
        if not _is_public(name) or name not in ONLY_METHODS.get(kind.__name__, [name]):
            continue
        title = f"{kind.__name__}.{name}"
        if isinstance(member, property | cached_property):
            yield f"#### `{title}` (property)"
            yield from _text(docstring_of(member, title))
        elif inspect.isfunction(member):
            yield f"#### `{title}`"
            yield from _function(member, title)


def _text(docstring: Docstring) -> Iterator[str]:
    yield markdown.paragraphs(markdown.with_links(docstring.text))
    for title, text in docstring.sections.items():
        if title == "Returns":
            yield markdown.paragraphs(f"*Returns:* {text}")
            continue
        yield f"*{title.replace('Args', 'Arguments')}:*"
        entries = docstring.entries(title)
        yield "\n".join(markdown.item(f"{entry.head}: {entry.meaning}") for entry in entries)


def _require_arguments(function: Callable[..., Any], name: str, docstring: Docstring) -> None:
    arguments = set(inspect.signature(function).parameters) - {"self"}
    require_same(f"The docstring of {name}", arguments, docstring.names("Args"))


def _attributes(kind: type) -> set[str]:
    """Find the public attributes that a class declares in its body, or sets on `self`."""
    [source] = ast.parse(textwrap.dedent(inspect.getsource(kind))).body
    assert isinstance(source, ast.ClassDef)
    found = set()
    for statement in source.body:
        is_method = isinstance(statement, ast.FunctionDef)
        for node in ast.walk(statement):
            match node:
                case ast.Attribute(value=ast.Name(id="self"), ctx=ast.Store()):
                    found.add(node.attr)
                case ast.Name(ctx=ast.Store()) if not is_method:
                    found.add(node.id)
    found |= set(getattr(kind, "__struct_fields__", ()))
    if kind is rows.Capacity:  # it copies the fields of what the search found
        found |= set(capacity.Capacity._fields)
    return set(filter(_is_public, found)) - OF_GYMNASIUM


def _is_public(name: str) -> bool:
    return not name.startswith("_") and name not in INNER_MEMBERS
