"""A change replaces a key's other form, and a model's keys go with the model."""

from pathlib import Path

import pytest

import underlay
from tests.support import cli
from tests.support.scenarios import paper, scenario, user
from tests.underlay_core.scenario.test_physical import cell

TRACE = {"model": "trace", "file": "values.txt"}
GAINS = TRACE | {"unit": "db"}
RAYLEIGH = {"model": "rayleigh"}
OWN_MEANS = {"direct": RAYLEIGH | {"mean_db": -100}, "interference": RAYLEIGH | {"mean": 1e-12}}
SET_MEANS = {"user.direct.mean_db": -100, "user.interference.mean": 1e-12}


@pytest.fixture(autouse=True)
def files():
    Path("values.txt").write_text("1\n2\n3\n")
    Path("costs.py").write_text("def h(delay):\n    return delay**4\n")


def assert_replaces(one, other, to_one, to_other):
    assert one != other
    assert underlay.change_scenario(one, to_other) == other
    assert underlay.change_scenario(other, to_one) == one


@pytest.mark.parametrize(
    ("key", "rest", "one", "other"),
    [
        ("direct", RAYLEIGH, {"mean": 2}, {"mean_db": -3}),
        ("interference", GAINS, {"offset_db": 2}, {"mean_db": -3}),
        ("traffic", {"model": "periodic"}, {"rate": 2}, {"period": 3}),
        ("cost", {"weight": 2}, {"exponent": 3}, {"function": "costs.py:h"}),
        ("direct", {"mean": 2}, {"model": "rician", "k": 3}, {"model": "nakagami", "m": 2}),
        ("direct", {}, GAINS | {"offset_db": 3}, RAYLEIGH | {"mean": 1}),
        ("traffic", {"rate": 1}, {"model": "periodic"}, {"model": "poisson"}),
        ("traffic", {}, {"model": "periodic", "period": 7}, TRACE | {"unit": "slots"}),
        (
            "traffic",
            {"model": "trace", "unit": "slots"},
            {"file": "values.txt"},
            {"values": [1, 4], "sizes": [100, 4000]},
        ),
    ],
)
def test_a_key_of_a_users_table_is_replaced(key, rest, one, other):
    made = [scenario(user(**{key: rest | form})) for form in (one, other)]
    changes = [{f"user.{key}.{name}": form[name] for name in form} for form in (one, other)]
    assert_replaces(*made, *changes)


@pytest.mark.parametrize(
    ("place", "one", "other"),
    [
        ("radio", ("max_power", 50), ("max_power_dbm", 10)),
        ("radio", ("interference_limit", 1e-8), ("interference_limit_dbm", -95)),
        ("channel", ("interference_limit", 1e-8), ("interference_limit_dbm", -95)),
        ("channel", ("mean_interference_limit", 1e-8), ("mean_interference_limit_dbm", -95)),
        ("channel", ("primary_noise", 2), ("primary_noise_dbm", -95)),
        ("user", ("delay_bound", 4), ("delay_bound_ms", 9)),
        ("user", ("deadline", 4), ("deadline_ms", 9)),
    ],
)
def test_a_key_in_physical_units_and_the_models_key_replace_each_other(place, one, other):
    def written(form):
        keys = {one[0]: None, other[0]: None} | dict([form])
        return cell(**keys) if place == "user" else cell(**{place: keys})

    changes = [{f"{place}.{key}": value} for key, value in (one, other)]
    assert_replaces(written(one), written(other), *changes)


def test_kbps_shadowing_and_a_path_loss_model_are_replaced():
    periodic = cell(traffic={"model": "periodic", "period": 3})
    to_periodic = {"user.traffic.model": "periodic", "user.traffic.period": 3}
    to_poisson = {"user.traffic.model": "poisson", "user.traffic.kbps": 100}
    assert_replaces(cell(), periodic, to_poisson, to_periodic)

    forms = {"model": "umi-los", "shadowing": True}, {"model": "free-space", "shadowing_db": 2}
    made = [cell({"path_loss": form}) for form in forms]
    assert_replaces(*made, *({f"radio.path_loss.{k}": form[k] for k in form} for form in forms))


def test_a_default_delay_bound_follows_a_deadline_in_its_other_form():
    before = cell(delay_bound_ms=None, deadline_ms=50)
    [changed] = underlay.change_scenario(before, {"user.deadline": 7}).users
    assert (changed.deadline, changed.delay_bound) == (7, 7)


def test_a_position_and_the_means_that_it_gives_replace_each_other():
    unplaced = cell(position=None, **OWN_MEANS)
    assert_replaces(cell(), unplaced, {"user.position": [1000, 0]}, SET_MEANS)

    no_receiver = cell(channel={"position": None}, interference=OWN_MEANS["interference"])
    assert underlay.change_scenario(no_receiver, {"channel.position": [1000, 100]}) == cell()


def test_a_change_reaches_each_model_of_a_list():
    changed = underlay.load_scenario("mean-limit", {"user.2.direct.mean_db": 10})
    assert [link.mean_gain for link in changed.users[1].direct] == [10, 10]


def test_a_policys_options_have_no_forms():
    changed = underlay.change_scenario(
        paper(policy__options={"mean": 1}), {"policy.options.mean_db": 2}
    )
    assert changed.policy.options == {"mean": 1, "mean_db": 2}


@pytest.mark.parametrize(
    ("name", "settings", "told"),
    [
        ("paper", ["user.direct.mean=1", "user.direct.mean_db=1"], "exactly one of"),
        ("paper", ["user.cost.exponent=2", "user.cost.function=h.py:h"], "Give only one"),
        ("paper", ["user.direct.k=2", "user.direct.model=constant"], "unknown key"),
        ("paper", ["radio.bandwidth_mhz=1"], "Give only one"),
        ("cell", ["user.deadline=1", "user.deadline_ms=1"], "Give only one"),
        ("cell", ["user.position=[9,9]", "user.direct.mean=1"], "Give only one"),
        ("cell", ["user.2.direct.mean_db=-90"], "set 'user.2.interference.mean_db' too"),
    ],
)
def test_a_change_with_two_meanings_is_refused(name, settings, told):
    options = [f"--set={setting}" for setting in settings]
    assert told in cli.underlay("check", name, *options, code=2).stderr
