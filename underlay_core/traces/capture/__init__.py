"""Reads packet captures: their frames, the IP packets in those, and the flows that these make."""

from underlay_core.traces.capture.files import is_capture
from underlay_core.traces.capture.flows import read_capture

__all__ = ["is_capture", "read_capture"]
