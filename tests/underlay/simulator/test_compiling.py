"""Compiling the slot: its cache, Ctrl-C, and doing without it."""

import signal
from pathlib import Path

import psutil
import pytest

import underlay
from tests.support import cli
from tests.support.nodes import wait_until
from tests.support.policies import LONGEST, own
from tests.support.scenarios import assert_same_run, paper


def test_another_process_finds_the_simulator_in_the_cache(lab):
    underlay.simulate(paper(9))
    assert "compiling" not in lab.underlay("sim", "paper", "--slots", 9).finish().stderr


@pytest.mark.parametrize(
    ("body", "told"),
    [
        ("def choose(self, slot):\n    return 1 // (700 - slot.number) % 2", "slot 700: .*line 6"),
        ("def frame_ended(self):\n    1 // 0\n" + LONGEST, "line 6: ZeroDivisionError"),
    ],
)
def test_a_policy_in_python_fails_inside_the_compiled_slot_as_it_does_outside(body, told):
    scenario, runs = paper(100_000, policy=own(body)), []
    for compile in (True, False):
        with pytest.raises(underlay.RunError, match=told):
            underlay.simulate(scenario, out=str(compile), record=True, compile=compile)
        runs.append(underlay.open_run(str(compile)))
    assert_same_run(*runs)


def test_without_compiling_a_debugger_stops_in_the_policy_and_numba_is_not_loaded(lab):
    policy = own("def choose(self, slot):\n    breakpoint()\n    return 0")
    command = ("-X", "importtime", "-m", "underlay", "sim", "paper", "--slots", 3, "--no-compile")
    done = lab.python(
        *command, "--policy", policy, env={"PYTHONBREAKPOINT": "traceback.print_stack"}
    )
    assert done.finish().stderr.count("line 6, in choose") == 3
    assert "numba" not in done.stderr and "plain Python" not in done.stderr
    plain, compiled = (
        cli.underlay("sim", "paper", "--slots", 999, "--json", *flag).json
        for flag in (["--no-compile"], [])
    )
    assert plain["digest"] == compiled["digest"]


@pytest.mark.slow
def test_ctrl_c_ends_the_compiling_and_leaves_a_sound_cache(lab):
    command, cache = ("sim", "paper", "--slots", 999, "--json"), {"NUMBA_CACHE_DIR": "cache"}
    sim = lab.underlay(*command, env=cache).wait_for("compiling the simulator")
    process = psutil.Process(sim.popen.pid)
    began = process.cpu_times().user
    wait_until(lambda: process.cpu_times().user > began + 1, "the compiler to be at work")
    sim.popen.send_signal(signal.SIGINT)
    sim.finish(130)
    assert not Path("runs").exists() and not list(Path("cache").rglob("*.nbc"))
    again = lab.underlay(*command, env=cache).finish()
    assert underlay.simulate(paper(999)).summary.digest in again.stdout
    assert "plain Python" not in again.stderr


@pytest.mark.slow
def test_a_script_that_catches_that_ctrl_c_goes_on_and_ends_as_usual(lab):
    Path("script.py").write_text(
        "import logging, underlay\nlogging.basicConfig(level='INFO')\nnotes = open('notes', 'w')\n"
        "try:\n    underlay.simulate('paper')\nexcept KeyboardInterrupt:\n    notes.write('caught')"
    )
    script = lab.python("script.py", env={"NUMBA_CACHE_DIR": "cache"}).wait_for("compiling")
    script.popen.send_signal(signal.SIGINT)
    script.finish()
    assert Path("notes").read_text() == "caught"
