"""Works out the command that starts a scheduler, and readies the folder in which it runs."""

import os
import shutil
from pathlib import Path
from typing import NamedTuple

from msgspec.structs import replace

from basestation.scheduling.external.process import ProgramFailure
from underlay_core.scenario.schema import PolicyChoice
from underlay_core.usercode.code import Code

PATIENCE = 10.0  # seconds for an answer, with the start of the program for the first one
MATLAB_PATIENCE = 120.0  # it is slow to start

_LOOP = Path(__file__).with_name("underlay_serve.m")
_INTERPRETERS = ("octave-cli", "octave", "matlab")


class Launch(NamedTuple):
    """A command, and the seconds that each of its answers may take."""

    command: list[str]
    patience: float


def files_of(choice: PolicyChoice) -> Code:
    """Give all the files that the program needs. A MATLAB function is called by a loop of ours."""
    assert choice.loaded
    loop = [(_LOOP.name, _LOOP.read_bytes())] if choice.is_m_function else []
    return replace(choice.loaded, files=(*choice.loaded.files, *loop))


def prepare(choice: PolicyChoice, folder: Path) -> Launch:
    """Return the launch of a policy whose files have been copied to this folder."""
    if choice.is_m_function:
        return _of_function(choice)
    assert choice.loaded
    copied = {os.path.normpath(name) for name, _ in choice.loaded.files}
    for name in copied:
        (folder / name).chmod(0o700)  # a copy has lost its mode, and any may be a program
    program, *arguments = choice.command or ()
    if program in copied:
        program = str(folder / program)
    return Launch([program, *arguments], choice.patience or PATIENCE)


def _of_function(choice: PolicyChoice) -> Launch:
    """Have Octave or MATLAB run our loop."""
    interpreter = choice.interpreter or next(filter(shutil.which, _INTERPRETERS), None)
    if interpreter is None:
        raise ProgramFailure(
            "needs Octave or MATLAB, and neither is on the PATH. Install one, as with "
            "`apt install octave`, or give its path as 'policy.interpreter'."
        )
    call = f"{_LOOP.stem}(@{Path(choice.name).stem})"
    if "matlab" in Path(interpreter).name.lower():
        return Launch([interpreter, "-batch", call], choice.patience or MATLAB_PATIENCE)
    options = ["--quiet", "--norc", "--no-history", "--no-window-system", "--eval", call]
    return Launch([interpreter, *options], choice.patience or PATIENCE)
