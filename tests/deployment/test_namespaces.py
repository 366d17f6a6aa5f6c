"""Hosts with addresses of their own, and links that take time."""

import sys

import pytest

import underlay
from benchmarks import hosts
from benchmarks.measuring import MANY_USERS
from tests.support.scenarios import paper


@pytest.mark.docker
@pytest.mark.skipif(not hosts.can_make_hosts(), reason="needs root and the ip command")
def test_1024_users_on_four_hosts_with_keys_equal_the_simulator():
    alone = underlay.simulate(underlay.change_scenario(paper(1000), MANY_USERS))
    assert hosts.on_four_hosts(1000).digest == alone.summary.digest


@pytest.mark.slow
def test_links_so_long_that_grants_are_repeated_change_nothing():
    assert (
        hosts.with_delay(sys.executable, 0.02, "--slots=60").digest
        == underlay.simulate(paper(60)).summary.digest
    )
