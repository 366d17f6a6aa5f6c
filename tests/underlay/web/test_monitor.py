import pytest
from msgspec.structs import replace

import underlay
from basestation.results.status import Status
from tests.support.kinds import mixed
from tests.support.scenarios import paper
from underlay.web.hosts import KnownHosts
from underlay.web.metrics import StatusCollector


def status_at(slots, rejected=0, run="one"):
    return status_of(underlay.simulate(paper(slots, warmup=0)).summary, rejected, run)


def status_of(summary, rejected=0, run="one"):
    blank = Status(**dict.fromkeys(Status.__struct_fields__))
    return replace(
        blank, run=run, name="", summary=summary, nodes_up=[True] * 3, rejected_messages=rejected
    )


def test_no_counter_goes_down_when_a_base_station_resumes_from_its_checkpoint():
    seen = [status_at(900, 5), status_at(600, 1), status_at(1000, 2), status_at(10, run="next")]
    collector = StatusCollector(lambda: (seen.pop(0), True))
    before, resumed, later, another = (
        {
            (sample.name, sample.labels.get("user")): sample.value
            for metric in collector.collect()
            for sample in metric.samples
            if metric.type == "counter"
        }
        for _ in range(4)
    )
    assert len(before) > 10 and all(before[key] <= resumed[key] <= later[key] for key in before)
    assert [one["underlay_slots_total", None] for one in (resumed, later, another)] == [
        900,
        1000,
        10,
    ]
    assert later["underlay_rejected_messages_total", None] == 7


def samples_of(status):
    metrics = StatusCollector(lambda: (status, True)).collect()
    return {
        (sample.name.removeprefix("underlay_"), sample.labels.get("user")): sample.value
        for metric in metrics
        for sample in metric.samples
    }


def test_each_user_of_a_mix_has_the_metrics_that_it_has_a_value_for():
    summary = underlay.simulate(mixed(500), compile=False).summary
    found = samples_of(replace(status_of(summary), virtual_queue=[0.0] * 4))
    full, newest, *_ = summary.users
    assert {name: value for (name, user), value in found.items() if user == "1"} == {
        "user_arrived_packets_total": full.delivered,
        "user_delivered_packets_total": full.delivered,
        "user_outages_total": 0,
        "user_throughput_packets_per_slot": full.delivered / 500,
        "user_mean_power": full.mean_power,
        "user_mean_power_limit": 0.5,
        "user_cut_by_power_limit": full.cut_by_power_limit,
        "user_up": 1,
    }
    assert found["user_mean_age_seconds", "2"] == newest.mean_age * (summary.slot_ms / 1000)
    assert found["fairness", None] == summary.fairness
    assert [user for name, user in found if name == "user_bound_missed"] == ["3", "4"]
    assert [user for name, user in found if name == "user_delay_bound_seconds"] == ["4"]


@pytest.mark.slow
def test_the_metrics_and_a_sweep_have_the_scans_and_false_alarms_only_where_they_exist():
    def of_sensing(name):
        made = underlay.load_scenario(name, {"slots": 300})
        status = status_of(underlay.simulate(made, compile=False).summary)
        metrics = StatusCollector(lambda: (status, True)).collect()
        values = {one.name: [sample.value for sample in one.samples] for one in metrics}
        [row, *_] = underlay.sweep(made, {"warmup": [0]}, seeds=1, workers=1)
        return (
            values.get("underlay_channel_scanned_slots"),
            values.get("underlay_false_alarm_probability"),
            {key: row[key] for key in row if key.startswith(("scanned", "false"))},
        )

    scans, alarms, cells = of_sensing("myopic-sensing")
    assert len(scans) == 3 and sum(scans) == 300 and alarms is None
    assert cells == {f"scanned_share_{at + 1}": scans[at] / 300 for at in range(3)}
    known = pytest.approx(0.00458, rel=0.01)
    assert of_sensing("sensing-time") == (None, [known], {"false_alarm": known})
    assert of_sensing("cell") == (None, None, {})


def test_the_paper_has_no_metric_of_throughput_power_or_age():
    names = " ".join(name for name, _ in samples_of(status_at(100)))
    assert not any(word in names for word in ("throughput", "power", "_age_", "fairness"))


@pytest.mark.parametrize(
    ("host", "names", "is_known"),
    [
        ("localhost:8050", [], True),
        ("192.0.2.7:8050", [], True),
        ("[::1]:8050", [], True),
        ("elsewhere.example", [""], False),
        ("127.0.0.1.elsewhere.example", [], False),
        ("", [""], False),
        ("Lab.Example:80", ["lab.example"], True),
        ("lab.example", ["http://lab.example:8050/"], True),
        ("elsewhere.example", ["*"], True),
    ],
)
def test_beyond_loopback_the_page_answers_only_to_addresses_and_known_names(host, names, is_known):
    assert KnownHosts(None, names, is_exposed=True)._knows(host) == is_known
