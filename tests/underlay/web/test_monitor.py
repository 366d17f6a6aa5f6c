import pytest
from msgspec.structs import replace

import underlay
from basestation.results.status import Status
from tests.support.scenarios import paper
from underlay.web.hosts import KnownHosts
from underlay.web.metrics import StatusCollector


def status_at(slots, rejected=0, run="one"):
    summary = underlay.simulate(paper(slots, warmup=0)).summary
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
