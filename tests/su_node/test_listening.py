"""An SU is woken only for its own grants, and still keeps in touch."""

from tests.support.memory import MemoryNetwork
from tests.support.scenarios import scenario, user
from underlay_core.wire.messages import Grant, Grants


def test_an_su_that_is_never_granted_is_not_woken_and_keeps_its_link():
    silent = user(traffic={"model": "poisson", "rate": 0})
    network = MemoryNetwork(scenario(user(), silent, slots=800), realtime=True)
    network.run(lambda: network.slot > 0)
    core, heard = network.cores[2], []
    receive = core.receive

    def listen(link, peer, message, now):
        heard.append(type(message))
        receive(link, peer, message, now)
        assert core.ready

    core.receive = listen
    assert network.run().result().summary.realtime.absent_slots == [0, 0]
    assert heard and not {Grant, Grants} & set(heard)
