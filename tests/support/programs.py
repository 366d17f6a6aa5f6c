"""Schedulers in other languages, for tests. `.ci/run` installs Octave and a C compiler."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.scenarios import ROOT

EXAMPLES = ROOT / "examples/programs"
needs_octave = pytest.mark.skipif(not shutil.which("octave-cli"), reason="Octave is not installed")
needs_c = pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")

_LOOP = """
import json, os, subprocess, sys, time
network = json.loads(input())
for line in sys.stdin:
    slot = json.loads(line)
"""


def c_example(*options, folder=Path()):
    """Build the example, and return the changes that choose it."""
    build = ["cc", "-O2", "-Wall", "-Werror", *options, "-o", folder / "max_weight"]
    subprocess.run([*build, EXAMPLES / "max_weight.c"], check=True)
    return {"policy": "program", "policy.command": ["./max_weight"], "policy.files": ["max_weight"]}


def script(body, **keys):
    """Write a program that runs `body` for each line, and return the changes that choose it."""
    Path("mine.py").write_text(_LOOP + "".join(f"    {line}\n" for line in body.splitlines()))
    keys = {"name": "program", "command": [sys.executable, "-u", "mine.py"]} | keys
    return {f"policy.{key}": value for key, value in ({"files": ["mine.py"]} | keys).items()}
