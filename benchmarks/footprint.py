"""The nodes' memory, and how soon things start, beside a Python that only imports its libraries."""

import subprocess
import sys
import tempfile
import time

from benchmarks.measuring import interleaved, peak_megabytes, running


def _milliseconds(*arguments: str) -> float:
    began = time.perf_counter()
    subprocess.run([sys.executable, *arguments], stdout=subprocess.DEVNULL, check=True)
    return 1000 * (time.perf_counter() - began)


def _milliseconds_to_first_slot() -> float:
    """From the command to the first grant on the control channel."""
    began = time.perf_counter()
    with tempfile.TemporaryDirectory() as folder, running("paper", "--out", folder):
        return 1000 * (time.perf_counter() - began)


def main() -> None:
    def libraries() -> float:
        return _milliseconds("-c", "import numpy, zmq, msgspec, typer")

    asking = interleaved(9, lambda: _milliseconds("-m", "underlay", "--help"), libraries)
    print("ms for --help, and for importing the libraries:", asking)
    print(
        "ms to the first slot, and for the same:",
        interleaved(7, _milliseconds_to_first_slot, libraries),
    )

    overload = ["--set", "user.traffic.rate=40"]
    for name, settings in (("", []), (", overloaded", overload)):
        short, long = (
            peak_megabytes(["run", "paper", "--slots", slots, *settings])
            for slots in (8000, 80_000)
        )
        for node in ("basestation", "channel_emu", "su_node"):
            sizes = (
                f"{long[node]:.0f} against {short[node]:.0f}: ratio {long[node] / short[node]:.2f}"
            )
            print(f"MB of {node} at 80,000 and 8,000 slots{name}: {sizes}")
