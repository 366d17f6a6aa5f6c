"""When primary users are on, and what a scenario may say of them."""

import numpy as np
import pytest

import underlay
from tests.support import cli
from tests.support.scenarios import scenario, user
from tests.support.spectrum import MARKOV, everything
from underlay_core.model.primary import Alternating, Channel, Markov
from underlay_core.model.sensing import Sensing
from underlay_core.model.streams import BLOCK


def states(primary, blocks, seed=1):
    channel = Channel(primary=primary)
    return np.concatenate([channel.draw(seed, 1, block, Sensing())[0] for block in range(blocks)])


@pytest.mark.parametrize(("on", "off"), [(20, 60), (1, 3), (1.5, 1.2), (1, 1), (300, 100)])
def test_a_markov_chain_leaves_each_state_at_its_rate(on, off):
    found = states(Markov(mean_on=on, mean_off=off), 3_000_000 // BLOCK)
    before, after = found[:-1], found[1:]
    assert np.mean(~after[before]) == pytest.approx(1 / on, rel=0.04)
    assert np.mean(after[~before]) == pytest.approx(1 / off, rel=0.04)


def test_a_markov_chain_starts_steady_and_goes_on_across_blocks():
    runs = np.array([states(Markov(mean_on=1e5, mean_off=3e5), 3, seed) for seed in range(400)])
    assert runs[:, 0].mean() == pytest.approx(0.25, abs=0.06)
    assert (runs[:, 2 * BLOCK - 1] == runs[:, 2 * BLOCK]).all()


def test_a_periodic_primary_user_begins_at_its_phase():
    assert states(Alternating(on=2, off=3, phase=1), 1)[:7].tolist() == [0, 1, 1, 0, 0, 0, 1]


def test_each_channel_fades_and_is_busy_on_its_own():
    made = scenario(slots=20_000, channel=[{"count": 2, "primary": MARKOV}])
    slots = underlay.simulate(made, record=True).slots
    for column in ("direct_1", "interference_gain_1", "active"):
        assert abs(np.corrcoef(slots[column].reshape(-1, 2).T)[0, 1]) < 0.1


@pytest.mark.slow
def test_check_shows_each_channels_duty_cycle_and_stays():
    everything()
    rows = [
        line.split()[:5] for line in cli.underlay("check", "everything.toml").stdout.split("\n")
    ]
    assert ["2", "periodic", "70%", "7.0", "3.0"] in rows
    assert ["3", "trace", "42.9%", "3.0", "4.0"] in rows


@pytest.mark.parametrize(
    ("keys", "told"),
    [
        ({"sensing": {"miss": 1.5}}, r"'sensing.miss'.*1"),
        ({"channel": [{"violation_share": -0.1}]}, r"'channel.1.violation_share'"),
        ({"channel": [{"count": 65}]}, r"'channel.count'.*64"),
        ({"channel": [{"count": 64}, {}]}, r"65 channels.*64"),
        ({"channel": [{"primary": {"model": "markov", "mean_on": 3}}]}, r"mean_off"),
        ({"channel": [{"primary": MARKOV | {"mean_on": 0.5}}]}, r"'channel.1.primary.mean_on'"),
        (
            {"channel": [{"count": 3}], "user": [user(direct=[user()["direct"]] * 2)]},
            r"'user.1.direct' lists 2 .* list of 3",
        ),
    ],
)
def test_bad_input_names_the_key_and_the_cause(keys, told):
    with pytest.raises(underlay.InputError, match=told):
        scenario(**keys)
