from types import SimpleNamespace

import pytest

from underlay.network.sniffer import sniff
from underlay_core.limits import FULL_QUEUE
from underlay_core.wire.messages import Grant


@pytest.mark.parametrize(("queue", "told"), [(9, "9"), (FULL_QUEUE, "a full buffer")])
def test_a_grant_is_shown_with_the_queue_that_it_takes_from(queue, told, capsys):
    grant = Grant(**dict.fromkeys(Grant.__struct_fields__, 1) | {"packets": 7, "queue": queue})
    subscriber = SimpleNamespace(next=lambda _: grant, mind_silence=lambda _: None, address="")
    sniff(subscriber, as_json=False, count=1, patience=1)
    assert capsys.readouterr().out.endswith(f"packets 7 of {told}\n")
