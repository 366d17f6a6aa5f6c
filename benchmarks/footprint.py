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

    loads = {
        "the paper": (["paper"], 5000, 2_000_000),
        "overloaded": (["paper", "--set=user.traffic.rate=40"], 5000, 2_000_000),
        "channels, sensing and deadlines": (
            ["interweave", "--set=user.deadline=20"],
            8000,
            200_000,
        ),
    }
    for name, (scenario, on_nodes, simulated) in loads.items():
        peak_megabytes(["sim", *scenario, "--slots=1"])  # compiling takes more
        for command, slots in (("run", on_nodes), ("sim", simulated)):
            short, long = (
                peak_megabytes([command, *scenario, "--slots", n]) for n in (slots, 10 * slots)
            )
            for node in sorted(long.keys() - ({"underlay"} if command == "run" else set())):
                sizes = f"{short[node]:.0f} and {long[node]:.0f}"
                print(f"MB of {node} at {slots:,} slots and ten times that, {name}: {sizes}")
