import pytest
from msgspec.structs import replace

import underlay
from tests.support.scenarios import paper
from underlay.web.page import verdicts_in_words


@pytest.mark.parametrize(
    ("loss_ci95", "reason", "label"),
    [
        (0.5, "too_short", "loss undecided"),
        (0.001, "too_short", "at bound"),
        (0.01, "held", "at bound"),
    ],
)
def test_the_page_says_so_if_it_is_the_loss_that_is_too_short_to_tell(loss_ci95, reason, label):
    summary = underlay.simulate(paper(100), compile=False).summary
    found = {"verdict": "at_bound", "reason": reason, "loss_bound": 0.01, "loss_ci95": loss_ci95}
    summary = replace(summary, users=[replace(summary.users[0], **found)])
    assert verdicts_in_words(summary)["users"][0]["label"] == label
