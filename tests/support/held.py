"""DOIC at a crawl until the test lets go, so that a run outlasts its steps on any machine."""

import time
from pathlib import Path

from basestation.scheduling.policies.doic import Doic

HELD = ("--policy", f"{__file__}:Held")
_SIGNAL = Path("let-go")  # in the test's own folder, where its processes run too


def let_go():
    _SIGNAL.touch()


class Held(Doic):
    def choose(self, slot):
        _hold(slot)
        return super().choose(slot)

    def assign(self, slot):
        _hold(slot)
        return super().assign(slot)


def _hold(slot):
    if not _SIGNAL.exists():
        time.sleep(slot.number / 10_000)  # 1,000 slots take 50 s
