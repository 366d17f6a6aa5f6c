"""Environments that last for one test."""

import subprocess
import sys
from pathlib import Path


def _uv(*arguments):
    command = [sys.executable, "-m", "uv", *arguments]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def make_environment(python, *requirements):
    """Install the requirements into a new `env` for that Python, and return its own Python.

    uv links the files from its cache, so all environments share one copy of each library.
    """
    made = Path("env/bin/python").absolute()
    _uv("venv", "--python", python, "env")
    _uv("pip", "install", "--python", made, *requirements)
    return made
