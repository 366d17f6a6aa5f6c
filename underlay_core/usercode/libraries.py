"""Tells libraries from a user's own modules.

A library is what an installer put in place, or what Python finds without the help of the user's
code. It is imported once and left alone, because many libraries break when imported twice.
"""

import contextlib
import csv
import functools
import inspect
import os
import site
import sys
from collections.abc import Iterable
from importlib.machinery import ExtensionFileLoader, NamespaceLoader
from pathlib import Path
from types import ModuleType

from underlay_core.usercode.copies import is_in_a_copy

_OUR_PACKAGES = ("underlay", "underlay_core", "basestation", "su_node", "channel_emu")
_SITE_FOLDERS = [Path(one) for one in (*site.getsitepackages(), site.getusersitepackages())]
_PYTHONS_FOLDERS = {one.resolve() for one in (*_SITE_FOLDERS, Path(os.__file__).parent)}

# Its entries may be relative, so they are read before anything changes the working folder.
_PYTHONPATH = [Path(one).resolve() for one in os.getenv("PYTHONPATH", "").split(os.pathsep)]


class Libraries:
    """This tells which modules and files are libraries, as seen from code in the folder `home`.

    `path` is where Python looks for modules without that code's help. The code's folder, the
    calling script's folder and the working folder hold the user's own modules, even if they are on
    that path.
    """

    def __init__(self, path: Iterable[str | Path], home: Path) -> None:
        self._home = home.resolve()
        own = {self._home, Path.cwd()}
        if script := calling_script():
            own.add(script.parent)
        self._path = {Path(entry).resolve() for entry in path} - own
        self._found: set[Path] = set()  # the packages that have turned out to be libraries

    def has_module(self, module: object) -> bool:
        """Say whether a module is a library's. One that has no file counts as such."""
        return all(self.has_file(place) for place in places_of(module))

    def has_file(self, path: Path) -> bool:
        """Say whether a file or folder is part of a library, be it code or data."""
        file = path.resolve()
        folder = path.parent.resolve()  # not the file's, if that is a link
        around = {file, *file.parents, folder, *folder.parents}
        if around & self._found or file in self._path or is_installed(file):
            return True
        if is_in_a_copy(str(file)):
            return False
        for name, module in list(sys.modules.items()):
            for place in places_of(module):
                package = _resolved(place)
                if package in around and self._is_found_unaided(name, place):
                    self._found.add(package)
                    return True
        return False

    def _is_found_unaided(self, name: str, package: Path) -> bool:
        if self._home.is_relative_to(package.resolve()):  # the user's code is part of it
            return False
        return package.parent.resolve() in self._path or _has_editable_finder(name)


def is_installed(path: Path) -> bool:
    """Say whether a file is part of Python, of Underlay, or of what an installer put in place."""
    file = path.resolve()
    if _is_ours(file) or _PYTHONS_FOLDERS.intersection(file.parents):
        return True
    return any(place.name in _installed_in(place.parent) for place in (file, *file.parents))


def is_library(path: Path) -> bool:
    """Say whether a file is part of Python or of an installed package, other than Underlay."""
    return is_installed(path) and not _is_ours(path.resolve())


def is_uninstalled(module: object) -> bool:
    """Say whether a module has a file or folder that no installer put in place."""
    return not all(is_installed(place) for place in places_of(module))


def is_extension(module: object) -> bool:
    """Say whether a module is machine code, which can be neither pickled nor loaded twice."""
    return isinstance(inspect.getattr_static(module, "__loader__", None), ExtensionFileLoader)


def starting_path() -> list[Path]:
    """List the folders that PYTHONPATH and `.pth` files give to every Python started from here."""
    folders = list(_PYTHONPATH)
    for folder in _SITE_FOLDERS:
        for file in folder.glob("*.pth"):
            with contextlib.suppress(OSError, ValueError):
                folders += [folder / line for line in file.read_text().splitlines()]
    return [folder for folder in folders if os.path.lexists(folder)]


def calling_script() -> Path | None:
    """Find the script that this process runs. A notebook has none."""
    file = getattr(sys.modules.get("__main__"), "__file__", None)
    if not file:
        return None
    return Path(file).resolve()


def places_of(module: object) -> list[Path]:
    """List a package's folders, or a plain module's file. Lazy modules are not woken."""
    if not issubclass(type(module), ModuleType):
        return []
    names = object.__getattribute__(module, "__dict__")
    file = names.get("__file__")
    if isinstance(file, str) and file.startswith("/"):  # some modules make up a name
        return [_place_of(file)]
    if isinstance(names.get("__loader__"), NamespaceLoader):
        with contextlib.suppress(KeyError):  # its parent may be gone
            return [Path(folder) for folder in names["__path__"]]
    return []


@functools.cache
def _place_of(file: str) -> Path:
    if Path(file).name.startswith("__init__."):
        return Path(file).parent
    return Path(file)


@functools.cache
def _resolved(place: Path) -> Path:
    return place.resolve()


def _is_ours(file: Path) -> bool:
    home = _resolved(Path(__file__)).parents[2]
    return any(file.is_relative_to(home / package) for package in _OUR_PACKAGES)


def _has_editable_finder(name: str) -> bool:
    """Say whether an installed import hook finds this module, as those of `pip install -e` do."""
    for finder in sys.meta_path:
        if "editable" in getattr(finder, "__module__", "") and finder.find_spec(name, None):
            return True
    return False


def _installed_in(folder: Path) -> frozenset[str]:
    """Name the entries of a folder that an installer has recorded, as `pip --target` does."""
    try:
        return _recorded(folder, folder.stat().st_mtime_ns)
    except OSError:
        return frozenset()


@functools.lru_cache(maxsize=1024)
def _recorded(folder: Path, changed_at: int) -> frozenset[str]:
    """Read the installers' records. `changed_at` only makes the cache notice a new install."""
    names = set()
    for record in folder.glob("*.dist-info/RECORD"):
        rows = csv.reader(record.read_text("utf-8", errors="replace").splitlines())
        names |= {row[0].partition("/")[0] for row in rows if row}
    return frozenset(names)
