"""Environments that last for one test."""

import subprocess
import sys
from pathlib import Path

UV = (sys.executable, "-m", "uv", "--quiet")


def make_environment(python, *requirements):
    """Install the requirements into a new `env` for that Python, and return its own Python.

    uv links the files from its cache, so all environments share one copy of each library.
    """
    made = Path("env/bin/python").absolute()
    subprocess.run([*UV, "venv", "--python", python, "env"], check=True)
    subprocess.run([*UV, "pip", "install", "--python", made, *requirements], check=True)
    return made
