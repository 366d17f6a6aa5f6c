"""Tables of rates, and estimates that are old."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import underlay
from tests.support.scenarios import STEADY, scenario, user
from tests.support.spectrum import audit_limits, backlogged
from tests.support.traces import gains
from underlay_core.model.radio import Radio
from underlay_core.model.rates import CQI_EFFICIENCIES, CQI_SNRS, rates_of
from underlay_core.model.streams import BLOCK

PER_BIT = {"packets_per_nat": 100 / math.log(2)}  # 100 packets for each bit/s/Hz
# Of TS 36.213: the bits of a symbol, and the code rate times 1,024.
CODES = [(2, rate) for rate in (78, 120, 193, 308, 449, 602)]
CODES += [(4, rate) for rate in (378, 490, 616)]
CODES += [(6, rate) for rate in (466, 567, 666, 772, 873, 948)]


def capacities(made):
    return underlay.simulate(made, record=True, compile=False).slots["capacity"][1:].tolist()


def test_the_efficiencies_follow_from_the_standards_code_rates():
    assert pytest.approx([bits * rate / 1024 for bits, rate in CODES], abs=6e-5) == CQI_EFFICIENCIES
    assert 10 * np.log10(CQI_SNRS)[[0, -1]] == pytest.approx([-2.1, 24.05], abs=0.05)


def test_a_trace_of_cqis_carries_their_rates_and_0_carries_nothing():
    trace = gains("15\n7\n9\n0\n", unit="cqi")
    links = {"model": "trace", "file": trace.file, "unit": "cqi"}
    sender = backlogged(direct=links, interference={"model": "constant", "mean": 0})
    assert capacities(scenario(sender, slots=5, radio=PER_BIT | {"rates": "cqi"})) == [
        147,
        240,
        0,
        555,
    ]
    with pytest.raises(underlay.InputError, match="interference' cannot be in 'cqi'"):
        scenario(user(interference=links))
    with pytest.raises(underlay.InputError, match="line 2: 16 is no CQI"):
        gains("3\n16\n", unit="cqi")


@pytest.mark.parametrize(("gain", "packets"), [(0.19, 0), (0.2, 50), (1.99, 50), (9, 200)])
def test_a_table_gives_the_highest_step_that_is_reached(gain, packets):
    """The power is 5."""
    sender = backlogged(direct={"model": "constant", "mean": gain}, interference=STEADY)
    made = scenario(sender, slots=2, radio=PER_BIT | {"rates": [[0, 0.5], [10, 2]]})
    assert capacities(made) == [packets]


@given(
    st.sampled_from(["shannon", "cqi"]), st.floats(0.1, 50), st.floats(1e-3, 9), st.integers(1, 38)
)
def test_the_priced_burst_is_the_best_one_and_its_power_carries_it(kind, worth, cost, most):
    rates = rates_of(Radio(rates=kind))
    gains_of = [worth * n - cost * rates.least_snr(n) for n in range(most + 1)]
    packets = rates.worthwhile(worth, cost, most)
    assert gains_of[packets] == pytest.approx(max(gains_of), abs=1e-6)
    assert rates.capacity(rates.least_snr(packets), 1.0, 1.0) >= packets


def test_old_estimates_are_those_of_k_slots_ago_across_blocks():
    fresh, old = (
        underlay.simulate(scenario(slots=BLOCK + 50, csi={"error": 0.1, "delay": k}), record=True)
        for k in (0, 3)
    )
    for column in ("direct_1", "interference_gain_1"):
        assert old.slots[column][3:].tolist() == fresh.slots[column][:-3].tolist()
    assert fresh.summary.users[0].outages == 0 < old.summary.users[0].outages


@pytest.mark.parametrize("share", [0, 0.05])
def test_the_share_holds_with_old_estimates(share):
    fading = {"model": "rayleigh", "mean": 1, "doppler_hz": 5}
    sender = user(direct=fading, interference=fading)
    made = scenario(sender, slots=3000, csi={"delay": 2}, channel=[{"violation_share": share}])
    run = underlay.simulate(made, record=True, compile=False)
    [(_, violations, _)] = audit_limits(run.slots, [(5, None, share)], is_stale=True)
    assert run.summary.is_protected and violations >= 2500 * share
