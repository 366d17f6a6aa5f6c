"""The errors that reach a person as one message and an exit code, never as a traceback."""

INTERRUPTED = 130


class UnderlayError(Exception):
    """An error whose message is written for the user."""

    exit_code = 1


class InputError(UnderlayError, ValueError):
    """A file, option or address is wrong."""

    exit_code = 2


class RunError(UnderlayError):
    """A run began and could not go on."""


class PolicyError(RunError):
    """A user's policy failed. That is halfway through a slot, so the run cannot be resumed."""
