"""A library is imported once wherever it lies, and a user's own module once for each run."""

import importlib.util
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

import underlay
from tests.support.scenarios import paper

POLICY = """
import os, sys
{prelude}
import shapes.square
from underlay import Policy

class Mine(Policy):
    def choose(self, slot):
        return shapes.square.USER
"""
# It reads a file of its own.
SQUARE = """
import pkgutil
pkgutil.get_data("shapes", "sides.txt")
USER = {user}
"""
ADDS_SITE = "sys.path.append(os.path.dirname(__file__) + '/site')"


@pytest.fixture(autouse=True)
def _a_fresh_process(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield
    for name in ("shapes", "shapes.square"):
        sys.modules.pop(name, None)


def write(file, text=""):
    Path(file).parent.mkdir(parents=True, exist_ok=True)
    Path(file).write_text(text)


def package(folder, user=0):
    write(f"{folder}/shapes/__init__.py")
    write(f"{folder}/shapes/sides.txt", "4")
    write(f"{folder}/shapes/square.py", SQUARE.format(user=user))
    return str(Path(folder).absolute())


def install(folder):
    write(f"{folder}/shapes-1.0.dist-info/RECORD", "shapes/__init__.py,,\nshapes/square.py,,\n")
    return package(folder)


def imports_in_two_runs(prelude="", files=()):
    write("mine/policy.py", POLICY.format(prelude=prelude))
    scenario = paper(5, policy="mine/policy.py:Mine", policy__files=list(files))
    underlay.simulate(scenario, compile=False)
    first = sys.modules["shapes.square"]
    underlay.simulate(scenario, compile=False)
    return len({first, sys.modules["shapes.square"]})


@pytest.mark.parametrize("folder", ["site", "mine/site"])
@pytest.mark.parametrize("form", ["package", "namespace", "zip", "links"])
def test_what_python_finds_by_itself_is_a_library(folder, form, caplog):
    entry = package(folder)
    if form == "namespace":
        Path(folder, "shapes/__init__.py").unlink()
    elif form == "zip":
        entry = shutil.make_archive(entry, "zip", entry)
    elif form == "links":
        moved = Path(folder, "shapes/square.py").rename("square.py")
        Path(folder, "shapes/square.py").symlink_to(moved.absolute())
    sys.path.append(entry)
    assert imports_in_two_runs() == 1
    assert not caplog.text


@pytest.mark.parametrize("files", [[], ["notes.txt"]])
@pytest.mark.parametrize(("folder", "prelude"), [("mine", ""), ("mine/site", ADDS_SITE)])
def test_what_pip_installed_is_a_library_even_beside_the_policy(folder, prelude, files, caplog):
    install(folder)
    write("mine/notes.txt")
    assert imports_in_two_runs(prelude, files) == 1
    assert Path(sys.modules["shapes"].__file__).exists()
    assert not caplog.text


def test_an_editable_install_is_a_library(monkeypatch, caplog):
    source = Path(package("project"), "shapes/__init__.py")

    class Finder:
        __module__ = "__editable___shapes_finder"

        def find_spec(self, name, path, target=None):
            if name == "shapes":
                return importlib.util.spec_from_file_location(name, source)
            return None

    monkeypatch.setattr(sys, "meta_path", [*sys.meta_path, Finder()])
    assert imports_in_two_runs() == 1
    assert not caplog.text


@pytest.mark.parametrize(("folder", "prelude"), [("mine", ""), ("mine/site", ADDS_SITE)])
def test_the_policys_own_package_is_imported_for_each_run(folder, prelude, caplog):
    package(folder)
    sys.path.append(str(Path("mine").absolute()))
    assert imports_in_two_runs(prelude) == 2
    assert ("square.py, which is not kept" in caplog.text) == (folder != "mine")


def test_a_data_file_in_a_folder_of_libraries_still_gets_its_warning(caplog):
    sys.path.append(package("site"))
    write("site/weights.txt")
    imports_in_two_runs("open('site/weights.txt').close()")
    assert caplog.text.count("List it") == caplog.text.count("../site/weights.txt") == 1


@pytest.mark.slow
def test_two_policies_each_get_their_own_module_of_one_name():
    policies = ["first/policy.py:Mine", "second/policy.py:Mine"]
    for user, folder in enumerate(("first", "second")):
        package(folder, user)
        write(f"{folder}/policy.py", POLICY.format(prelude=f"# The {folder} policy."))
    runs = [underlay.simulate(paper(50), policy=one, compile=False) for one in policies]
    assert [max(run.slots["user"]) for run in runs] == [1, 2]
    rows = underlay.sweep(paper(50), {"policy": policies}, seeds=1, workers=1)
    assert [row["mean_delay"] is None for row in rows] == [False, True, True, False]


def test_the_calling_script_is_not_a_file_that_the_policy_reads(lab):
    prelude = "import inspect; inspect.stack(); open(sys.argv[0]).close()"
    write("policy.py", POLICY.format(prelude=prelude))
    install(".")
    write(
        "experiment.py",
        "import underlay\nshort = underlay.load_scenario('paper', dict(slots=5))\n"
        "underlay.simulate(short, policy='policy.py:Mine', compile=False)",
    )
    write("main.py", "import experiment")
    assert not lab.python("main.py").finish().stderr


@pytest.mark.slow
def test_a_class_is_pickled_without_the_numpy_on_pythonpath(lab):
    for folder in Path(np.__file__).parents[1].glob("numpy*"):
        if folder.suffix != ".dist-info":
            shutil.copytree(folder, Path("site", folder.name))
    write("own.py", "USER = 1")
    write(
        "main.py",
        "import numpy as np, own, underlay\nclass Mine(underlay.Policy):\n"
        "    def choose(self, slot):\n        return np.argsort(slot.queue)[own.USER]\n"
        "assert '/site/' in np.__file__\n"
        "short = underlay.load_scenario('paper', dict(slots=50))\n"
        "print(underlay.simulate(short, policy=Mine, out='run', compile=False).summary.digest)",
    )
    done = lab.python("main.py", env={"PYTHONPATH": "site"}).finish()
    assert not done.stderr
    Path("own.py").unlink()
    assert underlay.simulate("run", compile=False).summary.digest == done.stdout.strip()
