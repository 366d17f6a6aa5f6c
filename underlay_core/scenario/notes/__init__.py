"""Writes notes, which tell of things that a scenario may say but that would surprise its author."""

from underlay_core.scenario.notes.surprises import notes_on, warn_of

__all__ = ["notes_on", "warn_of"]
