"""Writes notes on those keys of a trace that have no effect on what was read."""

from underlay_core.model.trace import TraceSource, given

OF_TEXT = ("delimiter", "decimal", "skip_lines", "day_first")


def notes_on_idle(trace: TraceSource, keys: tuple[str, ...], reason: str) -> list[str]:
    """Write a note for each of these keys that the trace has. `reason` follows "its trace"."""
    return [f"{reason}, so '{key}' has no effect." for key in keys if _is_written(trace, key)]


def _is_written(trace: TraceSource, key: str) -> bool:
    if key == "skip_lines":
        return trace.skip_lines > 0
    return given(getattr(trace, key, None)) is not None
