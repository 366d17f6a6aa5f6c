"""What it means that today's code agrees with a release."""

import json
import math
from pathlib import Path

import underlay

# How a run is judged may be corrected, and how long it took is never the same.
MAY_DIFFER = {
    "wall_seconds",
    "delay_ci95",
    "delay_ci95_ms",
    "delay_ci_reliable",
    "verdict",
    "reason",
    "slots_needed",
}
# A release wrote 0.3 ms as 0.30000000000000004, and other versions of the numerical libraries
# round the service rate differently.
LAST_DIGIT_MAY_DIFFER = ("_ms", ".service_rate")


def assert_holds(found, stored, apart_from=(), place=""):
    """Assert that every key that was stored has its value. Keys may have been added."""
    if isinstance(stored, dict):
        for key in stored.keys() - apart_from:
            assert_holds(found[key], stored[key], apart_from, f"{place}.{key}")
    elif isinstance(stored, list):
        for index, (one, other) in enumerate(zip(found, stored, strict=True)):
            assert_holds(one, other, apart_from, f"{place}[{index}]")
    elif place.endswith(LAST_DIGIT_MAY_DIFFER) and isinstance(stored, float):
        assert math.isclose(found, stored, rel_tol=1e-14), f"{place} is {found}, and was {stored}"
    else:
        assert found == stored, f"{place} is {found!r}, and was {stored!r}"


def summary_of(folder):
    return json.loads(underlay.open_run(folder).summary.to_json())


def stored_summary(folder):
    return json.loads(Path(folder, "summary.json").read_text())
