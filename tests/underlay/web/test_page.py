import pytest

import underlay
from tests.support.scenarios import one_packet_a_slot
from underlay.web.page import verdicts_in_words


@pytest.mark.parametrize(
    ("slots", "bound", "label", "tone"),
    [(100, 3, "open", "wait"), (20_000, 3, "met", "good"), (20_000, 0.7, "missed", "bad")],
)
def test_the_page_words_each_outcome_in_its_own_way(slots, bound, label, tone):
    made = underlay.change_scenario(
        one_packet_a_slot(0.5, slots=slots), {"user.delay_bound": bound}
    )
    words = verdicts_in_words(underlay.simulate(made).summary)
    assert (words["users"][0]["label"], words["tone"]) == (label, tone)
    assert any("without ±" in line for line in words["findings"]) == (label == "open")
