"""Writes commands.md, from the Typer applications and their help texts."""

from collections.abc import Iterator
from typing import Any

from typer.main import get_command

import basestation.__main__
import channel_emu.__main__
import su_node.__main__
import underlay.cli
from docs.generate import markdown
from docs.generate.markdown import Undescribed
from docs.generate.values import number

INTRODUCTION = """
This page lists every command with its options. `--help` after a command prints the same text.

```sh
underlay sim --help
```

`underlay` is the command for everyday use. The three programs at the end of this page are the
nodes of the network, which you can also
[start by hand](../guides/network.md#start-the-nodes-by-hand).

An option that has a *variable* can also be set in the environment, as in `UNDERLAY_SEED=7`. The
command line wins if both are given. [The page on results](results.md) has the exit codes.
"""

NODES = {
    "python -m basestation": basestation.__main__.app,
    "python -m channel_emu": channel_emu.__main__.app,
    "python -m su_node": su_node.__main__.app,
}

# Typer's releases differ in where the classes of commands and parameters come from.
Command = Any
Parameter = Any


def write() -> str:
    """Return the text of the page."""
    front: Command = get_command(underlay.cli.app)
    commands = {"underlay": front}
    commands |= {f"underlay {name}": command for name, command in front.commands.items()}
    commands |= {name: get_command(app) for name, app in NODES.items()}
    blocks = [markdown.paragraphs(INTRODUCTION)]
    for name, command in commands.items():
        blocks += _command(name, command)
    return markdown.page("Commands", "the commands' help texts", blocks)


def _command(name: str, command: Command) -> Iterator[str]:
    shown = [one for one in command.params if not one.hidden]
    arguments = [one for one in shown if one.param_type_name == "argument"]
    options = [one for one in shown if one.param_type_name == "option"]
    usage = [name, *map(_in_usage, arguments)]
    if options:
        usage.append("[OPTIONS]")
    if hasattr(command, "commands"):
        usage.append("COMMAND")

    yield f"## `{name}`"
    yield f"```text\n{' '.join(usage)}\n```"
    yield markdown.paragraphs(_help(command, name))
    yield "\n".join(_parameter(one, name) for one in arguments + options)


def _in_usage(argument: Parameter) -> str:
    if argument.required:
        return str(argument.metavar)
    return f"[{argument.metavar}]"


def _parameter(parameter: Parameter, command: str) -> str:
    words = [flag for flag in parameter.opts if flag.startswith("-")]
    if parameter.metavar:
        words.append(parameter.metavar)
    name = " ".join(words)
    meaning = _help(parameter, f"{name} of `{command}`")
    if facts := " ".join(_facts(parameter)):
        return markdown.entry(f"**`{name}`**. {facts}", meaning)
    return markdown.entry(f"**`{name}`**", meaning)


def _facts(parameter: Parameter) -> Iterator[str]:
    least, most = getattr(parameter.type, "min", None), getattr(parameter.type, "max", None)
    if parameter.required:
        yield "Required."
    if least is not None:
        yield f"At least {number(least)}."
    if most is not None:
        yield f"At most {number(most)}."
    if isinstance(parameter.default, str):
        yield f"Default: `{parameter.default}`."
    elif parameter.default:
        yield f"Default: {number(parameter.default)}."
    if parameter.envvar:
        yield f"Variable: `{parameter.envvar}`."


def _help(thing: Command | Parameter, name: str) -> str:
    if not thing.help:
        raise Undescribed(f"{name} has no help text")
    return markdown.with_code(thing.help)
