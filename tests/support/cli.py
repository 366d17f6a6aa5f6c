"""The command line, run in this process, which spares its start-up."""

import contextlib
import io
import json
import signal
import sys
from typing import NamedTuple
from unittest import mock

from underlay.cli import main


class Result(NamedTuple):
    stdout: str
    stderr: str

    @property
    def json(self):
        return json.loads(self.stdout)


def underlay(*arguments, code=0):
    out, err, on_term = io.StringIO(), io.StringIO(), signal.getsignal(signal.SIGTERM)
    try:
        with (
            mock.patch.object(sys, "argv", ["underlay", *map(str, arguments)]),
            contextlib.redirect_stdout(out),
            contextlib.redirect_stderr(err),
        ):
            main()
    except SystemExit as end:
        assert end.code == code, err.getvalue()
    finally:
        signal.signal(signal.SIGTERM, on_term)
    return Result(out.getvalue(), err.getvalue())
