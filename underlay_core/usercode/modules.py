"""Tells a user's own modules from libraries, many of which break when imported twice."""

import functools
import inspect
import os
import re
import site
import subprocess
import sys
from collections.abc import Collection, Iterable
from importlib.machinery import ExtensionFileLoader
from pathlib import Path
from types import ModuleType
from typing import Any

from underlay_core.usercode.code import is_in_a_copy

OUR_PACKAGES = {"underlay", "underlay_core", "basestation", "su_node", "channel_emu"}
_STANDARD_LIBRARY = Path(os.__file__).resolve().parent
_SITE_FOLDERS = [*site.getsitepackages(), site.getusersitepackages()]
_PYTHONS_FOLDERS = {Path(one).resolve() for one in _SITE_FOLDERS} | {_STANDARD_LIBRARY}
_FIND = """
import importlib.util, sys
spec = importlib.util.find_spec(sys.argv[1])
print((spec.submodule_search_locations or [spec.origin])[0], end="")
"""


def own_among(names: Collection[str], home: Path) -> dict[str, ModuleType]:
    """Pick the user's own from these imported modules, as seen from code in the folder `home`.

    A package with machine code counts as a library: it can be neither pickled nor loaded twice.
    """
    loaders = {name: _attribute(name, "__loader__") for name in names}
    compiled = {package_of(at) for at in names if isinstance(loaders[at], ExtensionFileLoader)}
    own = {one for one in set(map(package_of, names)) - compiled if _is_own(one, home.resolve())}
    return {at: one for at in names if package_of(at) in own and (one := sys.modules.get(at))}


def package_of(name: str) -> str:
    """Return the first part of a module's name."""
    return name.partition(".")[0]


def place_of(name: str) -> Path | None:
    """Find an imported package's folder, or a plain module's file. Built-in modules have none."""
    folders, file = _attribute(name, "__path__"), _attribute(name, "__file__")
    place = next(iter(folders), file) if isinstance(folders, Iterable) else file
    return Path(place) if isinstance(place, str) else None


def is_uninstalled(name: str) -> bool:
    """Say whether an imported module is neither Underlay's nor put in place by an installer."""
    place = place_of(package_of(name)) or place_of(name)
    return not (place is None or package_of(name) in OUR_PACKAGES or is_installed(place))


def is_installed(place: Path) -> bool:
    """Say whether a path is in Python's own folders, or is a package of `pip install --target`."""
    if _PYTHONS_FOLDERS & {*place.parents, *place.resolve().parents}:
        return True
    entry = re.compile(b"^%s[/,]" % re.escape(os.fsencode(place.name)), re.MULTILINE)
    return any(entry.search(one.read_bytes()) for one in place.parent.glob("*.dist-info/RECORD"))


def _is_own(package: str, home: Path) -> bool:
    place = place_of(package)
    if place is None or not is_uninstalled(package):
        return False
    script = place_of("__main__") or home / "script"
    is_near = place.parent.resolve() in (home, Path.cwd(), script.resolve().parent)
    if is_near or home.is_relative_to(place.resolve()) or is_in_a_copy(str(place)):
        return True
    return not _is_found_unaided(package, place)


@functools.cache
def _is_found_unaided(package: str, place: Path) -> bool:
    """Say whether a new Python finds the package there, as by PYTHONPATH or an editable install."""
    found = subprocess.run([sys.executable, "-P", "-c", _FIND, package], capture_output=True)
    return found.stdout == os.fsencode(place)


def _attribute(module: str, name: str) -> Any:
    """Read an attribute of an imported module, without waking a lazy one."""
    return inspect.getattr_static(sys.modules.get(module), name, None)
