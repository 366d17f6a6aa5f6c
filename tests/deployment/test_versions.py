"""The oldest libraries that pyproject.toml allows, and the newest Python on this machine.

NEWEST_PYTHON names one that is not on the PATH or under pyenv.
"""

import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from tests.support.environments import make_environment
from tests.support.scenarios import ROOT

pytestmark = [pytest.mark.versions, pytest.mark.timeout(2400)]

# What leans on the libraries. The rest of the suite is about our own logic.
TESTS = [
    "tests/underlay_core",
    "tests/underlay/simulator/jit",
    "tests/underlay/simulator/test_compiled_policies.py",
    "tests/underlay/experiments/test_cluster.py",
    "tests/underlay/experiments/test_api.py",
    "tests/underlay/learning",
    "tests/underlay/web",
    "tests/docs",
    # The site and the reference are built only with the pinned tools for development.
    "--ignore=tests/docs/test_site.py",
    "--ignore=tests/docs/test_reference.py",
    "tests/network/test_access.py",
    "tests/network/test_live.py",
    "tests/network/test_recovery.py",
    "tests/basestation/storage",
]
TOOLS = ["hypothesis", "psutil", "pytest", "pytest-timeout", "pytest-xdist"]


def lowest_versions():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    needed = project["dependencies"] + extras["dask"] + extras["learn"]
    return [re.match(r"[^>]+>=[\d.]+", one)[0].replace(">=", "==") for one in needed]


def newest_python():
    found = {minor: shutil.which(f"python3.{minor}") for minor in range(11, 30)}
    for python in Path.home().glob(".pyenv/versions/3.*/bin/python"):
        found[int(re.match(r"3\.(\d+)", python.parents[1].name)[1])] = python
    return os.environ.get("NEWEST_PYTHON") or found[max(filter(found.get, found))]


def passes_under(python, *requirements):
    project = ("--editable", f"{ROOT}[dask,learn]")
    from_wheels = ("--only-binary", ":all:", "--no-binary", "underlay")
    python = make_environment(python, *from_wheels, *requirements, *TOOLS, *project)
    cache = {"NUMBA_CACHE_DIR": str(Path.cwd())}
    for command in ("run", "sweep", "monitor"):
        shown = subprocess.check_output([python, "-m", "underlay", command, "--help"], text=True)
        assert "--help" in shown and "\\" not in shown
    options = ("-q", "-n", "3", "--dist", "worksteal", "-p", "no:cacheprovider")
    tests = [python, "-m", "pytest", *options, *TESTS]
    subprocess.run(tests, cwd=ROOT, env=os.environ | cache, check=True)


def test_the_lowest_versions_work():
    passes_under(sys.executable, *lowest_versions())


def test_the_newest_python_works_with_the_pins():
    passes_under(newest_python(), "--constraint", ROOT / "constraints.txt")
