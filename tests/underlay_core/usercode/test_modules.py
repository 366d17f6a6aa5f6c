"""A library is imported once wherever it lies, and a user's own module once for each run."""

import os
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
    write(f"{folder}/shapes/square.py", f"USER = {user}")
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
def test_what_python_finds_by_itself_is_a_library(folder, form, monkeypatch):
    entry = package(folder)
    if form == "namespace":
        Path(folder, "shapes/__init__.py").unlink()
    elif form == "zip":
        entry = shutil.make_archive(entry, "zip", entry)
    elif form == "links":
        moved = Path(folder, "shapes/square.py").rename("square.py")
        Path(folder, "shapes/square.py").symlink_to(moved.absolute())
    sys.path.append(entry)
    monkeypatch.setenv("PYTHONPATH", entry, prepend=os.pathsep)
    assert imports_in_two_runs() == 1


@pytest.mark.parametrize("files", [[], ["notes.txt"]])
@pytest.mark.parametrize(("folder", "prelude"), [("mine", ""), ("mine/site", ADDS_SITE)])
def test_what_pip_installed_is_a_library_even_beside_the_policy(folder, prelude, files):
    install(folder)
    write("mine/notes.txt")
    assert imports_in_two_runs(prelude, files) == 1
    assert Path(sys.modules["shapes"].__file__).exists()


def test_an_editable_install_is_a_library(monkeypatch):
    finder = f"""
import sys
from importlib.machinery import PathFinder
class Finder:
    def find_spec(name, path, target=None):
        return PathFinder.find_spec(name, [{package("project")!r}]) if name == "shapes" else None
sys.meta_path.append(Finder)
"""
    write("site/sitecustomize.py", finder)
    monkeypatch.setenv("PYTHONPATH", str(Path("site").absolute()), prepend=os.pathsep)
    monkeypatch.setattr(sys, "meta_path", list(sys.meta_path))
    exec(finder, {})
    assert imports_in_two_runs() == 1


@pytest.mark.parametrize(("folder", "prelude"), [("mine", ""), ("mine/site", ADDS_SITE)])
def test_the_policys_own_package_is_imported_for_each_run(folder, prelude):
    package(folder)
    sys.path.append(str(Path("mine").absolute()))
    assert imports_in_two_runs(prelude) == 2


def test_two_policies_each_get_the_module_from_the_folder_that_they_add():
    served = []
    for user, folder in enumerate(("first", "second")):
        package(f"{folder}/site", user)
        write(f"{folder}/policy.py", POLICY.format(prelude=ADDS_SITE))
        run = underlay.simulate(paper(50), policy=f"{folder}/policy.py:Mine", compile=False)
        served.append(max(run.slots["user"]))
    assert served == [1, 2]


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
