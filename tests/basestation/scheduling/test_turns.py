"""No user is starved by a frame that does not end, or by a channel that is shut."""

import pytest

import underlay
from tests.support import cli
from tests.support.scenarios import STEADY, paper
from underlay.simulator.runner import summarise

RAYLEIGH = {"model": "rayleigh"}


def yard(**changes):
    """The tutorial's cell, where the camera's queue is hardly ever empty."""
    radio = {
        "slot_ms": 1,
        "packet_bytes": 200,
        "bandwidth_mhz": 5,
        "carrier_ghz": 3.5,
        "noise_figure_db": 7,
        "interference_limit_dbm": -105,
        "path_loss": {"model": "umi-nlos"},
    }
    users = [
        {"direct": RAYLEIGH, "interference": RAYLEIGH, "position": place, "count": count}
        | {"traffic": {"model": "poisson", "kbps": kbps}, "delay_bound_ms": bound}
        for place, count, kbps, bound in (([60, 40], 1, 4000, 8), ([-120, 80], 3, 400, 3))
    ]
    document = {"radio": radio, "channel": [{"position": [400, 0]}], "user": users}
    return underlay.build_scenario(document, changes)


def worst_delay(summary):
    return max(user.delay_with_queued or 0 for user in summary.users)


def test_doic_cuts_a_frame_that_does_not_end():
    cut, endless = summarise(yard()), summarise(yard(**{"policy.longest_frame": "endless"}))
    assert worst_delay(cut) < 7 and cut.cut_frames
    assert worst_delay(endless) > 1000 and not endless.cut_frames


def test_the_papers_frames_are_never_cut():
    cut, endless = (summarise(paper(100_000, policy__longest_frame=n)) for n in (1000, "endless"))
    assert cut.digest == endless.digest == "1b54c2877197bf83fe04e6679d036e44"
    assert "cut frames" not in cli.underlay("sim", "paper").stdout


@pytest.mark.parametrize("seed", range(3))
def test_round_robin_keeps_a_bound_that_is_twice_its_delay(seed):
    assert summarise(yard(policy="round-robin", slots=200_000, seed=seed)).outcome == "kept"


def test_equal_users_who_keep_the_newest_packet_age_alike_under_doic():
    traffic = {"model": "bernoulli", "rate": 0.95}
    user = {"count": 2, "keep": "newest", "success": 0.5, "traffic": traffic, "direct": STEADY}
    first, second = summarise(underlay.build_scenario({"user": [user]})).users
    assert first.mean_age == pytest.approx(second.mean_age, rel=0.15)


@pytest.mark.parametrize("policy", ["round-robin", "doic"])
def test_equal_full_buffers_share_a_channel_that_is_often_shut(policy):
    channel = {"primary": {"model": "periodic", "on": 2, "off": 2}, "interference_limit": 0}
    user = {"count": 4, "traffic": {"model": "full-buffer"}, "direct": STEADY}
    document = {"channel": [channel], "user": [user | {"interference": STEADY}]}
    summary = summarise(underlay.build_scenario(document, {"policy": policy}))
    shares = [user.throughput for user in summary.users]
    assert shares == pytest.approx([2.875] * 4, rel=0.05 if policy == "doic" else 1e-3)
