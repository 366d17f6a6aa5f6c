"""A user's own Python, named in a scenario as `file.py:Name`: policies and cost functions."""

import hashlib
import sys
import traceback
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from underlay_core.errors import InputError
from underlay_core.section import Section
from underlay_core.wording import suggestion

MODULE_PREFIX = "underlay_user_"


class Code(Section, frozen=True, kw_only=True):
    """The source travels with the scenario to run folders and sweep workers, never to a node."""

    path: str
    source: str

    def find(self, reference: str) -> Any:
        """Run the file, once, and return what `file.py:Name` names in it."""
        name = split_reference(reference)[1]
        names = vars(self._module())
        if name not in names:
            raise InputError(f"{self.path} defines no '{name}'.{suggestion(name, names)}")
        return names[name]

    def _module(self) -> ModuleType:
        name = MODULE_PREFIX + hashlib.sha256(self.source.encode()).hexdigest()[:16]
        known = sys.modules.get(name)
        if known and known.__file__ == self.path:
            return known
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = self.path
        if (folder := str(Path(self.path).parent)) not in sys.path:
            sys.path.append(folder)
        try:
            exec(compile(self.source, self.path, "exec"), vars(module))
        except (Exception, SystemExit) as error:
            del sys.modules[name]
            raise InputError(blame(error, self.path)) from None
        return module

    def __repr__(self) -> str:
        return f"Code({self.path!r})"


def split_reference(reference: str) -> tuple[str, str]:
    file, _, name = reference.rpartition(":")
    if not file or not name.isidentifier():
        raise InputError(f"{reference!r} must have the form file.py:Name")
    return file, name


def blame(error: BaseException, path: str, called: CodeType | None = None) -> str:
    """`file, line N: Error: text`, for the last line of that file on the way to the error."""
    if isinstance(error, SyntaxError) and error.filename == path:
        return f"{path}, line {error.lineno}: SyntaxError: {error.msg}"
    frames = traceback.extract_tb(error.__traceback__)
    lines = [frame.lineno for frame in frames if frame.filename == path]
    if not lines and called and called.co_filename == path:
        lines = [called.co_firstlineno]  # the call itself failed: the arguments do not fit
    place = f"{path}, line {lines[-1]}" if lines else path
    return f"{place}: {type(error).__name__}: {error}"
