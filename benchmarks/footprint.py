"""The nodes' memory, and how soon things start, beside a Python that only imports its libraries."""

import subprocess
import sys
import tempfile
import time

from benchmarks.measuring import interleaved, peak_megabytes
from underlay.onlooker import ControlOnlooker
from underlay_core.addresses import Address
from underlay_core.messages import Grant
from underlay_core.sockets import Sockets


def _milliseconds(*arguments: str) -> float:
    began = time.perf_counter()
    subprocess.run([sys.executable, *arguments], stdout=subprocess.DEVNULL, check=True)
    return 1000 * (time.perf_counter() - began)


def _milliseconds_to_first_slot() -> float:
    """From the command to the first grant on the control channel."""
    with tempfile.TemporaryDirectory() as folder, Sockets("monitor") as sockets:
        command = [sys.executable, "-m", "underlay", "run", "paper", "--out", folder]
        began = time.perf_counter()
        with subprocess.Popen(
            command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
        ) as run:
            assert run.stderr is not None
            address = run.stderr.readline().split("base station at ")[1].split(",")[0]
            onlooker = ControlOnlooker(sockets, Address.parse(address))
            while not isinstance(onlooker.next(0.1), Grant):
                onlooker.mind_silence(30)
            elapsed = time.perf_counter() - began
            run.terminate()
            run.communicate()
    return 1000 * elapsed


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
