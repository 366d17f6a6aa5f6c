"""Runs a user's Python file."""

import contextlib
import hashlib
import linecache
import sys
import threading
from collections.abc import Iterator, Sequence
from importlib.machinery import ModuleSpec, NamespaceLoader, PathFinder
from pathlib import Path
from types import ModuleType
from typing import Any

from underlay_core.errors import InputError
from underlay_core.program.wording import suggestion
from underlay_core.usercode import unlisted
from underlay_core.usercode.code import Code, blame, split_reference
from underlay_core.usercode.copies import Copy, is_in_a_copy
from underlay_core.usercode.moved import keep_old_names

MODULE_PREFIX = "underlay_user_"

# The working folder and the imported modules are the whole process's, and Dask runs threads.
_turn = threading.RLock()


class _ListedModules:
    """Imports a listed module from its copy, wherever else one of that name may lie."""

    def __init__(self) -> None:
        self.folders: dict[str, Path] = {}

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        folder = self.folders.get(name)
        return PathFinder.find_spec(name, [str(folder)]) if folder else None


_listed_modules = _ListedModules()
_brought_in: set[str] = set()  # the user's own modules that some program has imported


class Program:
    """One execution of the file, so that nothing is left in its globals from another run."""

    def __init__(self, code: Code, key: str) -> None:
        """`key` is where the scenario lists the code's files."""
        self.path = code.path
        self._copy = Copy(code) if code.files else None
        self._listed = _module_names(code)
        # A checkpoint's pickle finds the user's classes by this name.
        name = MODULE_PREFIX + hashlib.sha256(code.source.encode()).hexdigest()[:16]
        self._module = ModuleType(name)
        self._module.__file__ = str(self._copy.file) if self._copy else code.path
        self._imported = {name: self._module}

        # Tracebacks and debuggers then show the source that runs, whatever is in the file by now.
        lines = [line + "\n" for line in code.source.split("\n")]
        linecache.cache[code.path] = (len(code.source), None, lines, code.path)
        if str(code.folder) not in sys.path:
            sys.path.append(str(code.folder))
        keep_old_names()
        self._forget_earlier_modules()
        unlisted.watch(code, self._copy.root if self._copy else None, key)
        with self.at_home():
            try:
                exec(compile(code.source, code.path, "exec"), vars(self._module))
            except (Exception, SystemExit) as error:
                raise InputError(blame(error, code.path)) from None

    def find(self, reference: str) -> Any:
        """What `file.py:Name` names."""
        name, names = split_reference(reference)[1], vars(self._module)
        if name not in names:
            raise InputError(f"{self.path} defines no '{name}'.{suggestion(name, names)}")
        return names[name]

    @contextlib.contextmanager
    def at_home(self) -> Iterator[None]:
        """Among its own modules; and if it lists files, in the folder of their copies."""
        with self.with_own_modules(), contextlib.ExitStack() as stack:
            if self._copy:
                stack.enter_context(contextlib.chdir(self._copy.file.parent))
            yield

    @contextlib.contextmanager
    def with_own_modules(self) -> Iterator[None]:
        """Another run in this process may have imported other modules under the same names."""
        with _turn:
            if self._copy:
                _listed_modules.folders |= dict.fromkeys(self._listed, self._copy.file.parent)
            sys.modules.update(self._imported)
            before = set(sys.modules)
            yield
            new = {name: sys.modules[name] for name in sys.modules.keys() - before}
            own = {name: module for name, module in new.items() if is_users(module)}
            self._imported |= own
            _brought_in.update(own)

    def _forget_earlier_modules(self) -> None:
        """They may have changed on the disk, and have the state of another run in their globals."""
        with _turn:
            for name, module in list(sys.modules.items()):
                is_listed = name.partition(".")[0] in self._listed and is_users(module)
                if is_listed or name in _brought_in or is_in_a_copy(_home(module)):
                    del sys.modules[name]
            _brought_in.clear()
            sys.path[:] = [entry for entry in sys.path if not is_in_a_copy(str(entry))]
            _listed_modules.folders.clear()
            if _listed_modules not in sys.meta_path:
                sys.meta_path.insert(0, _listed_modules)


def _module_names(code: Code) -> set[str]:
    """The modules and packages that an `import` beside the Python file would find."""
    names = (Path(name).with_suffix("").parts[0] for name, _ in code.files if name.endswith(".py"))
    return {name for name in names if name.isidentifier() and name not in sys.stdlib_module_names}


def _home(module: object) -> str:
    """Its file; or its folder, for a package without one. Lazy modules are not woken."""
    names = object.__getattribute__(module, "__dict__") if isinstance(module, ModuleType) else {}
    if names.get("__file__") or not isinstance(names.get("__loader__"), NamespaceLoader):
        return str(names.get("__file__") or "")
    with contextlib.suppress(KeyError, StopIteration):  # its parent may be gone
        return f"{next(iter(names['__path__']))}/__init__.py"
    return ""


def is_users(module: object) -> bool:
    home = _home(module)
    return home.endswith(".py") and not unlisted.is_installed(Path(home))
