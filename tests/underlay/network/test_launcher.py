import sys

import psutil
import pytest

from tests.support.held import HELD, let_go
from tests.support.nodes import wait_until
from underlay_core.program.cores import usable_cores


@pytest.mark.skipif(
    sys.platform != "linux" or len(usable_cores()) < 2, reason="needs Linux and two cores"
)
@pytest.mark.parametrize(
    ("flags", "is_pinned"), [([], False), (["--pin"], True), (["--pin", "--no-pin"], False)]
)
@pytest.mark.slow
def test_the_nodes_share_one_core_only_when_that_is_asked_for(lab, flags, is_pinned):
    run = lab.underlay("run", "paper", "--slots", 500, *HELD, *flags, "--out", lab.out)
    wait_until((lab.out / "checkpoint.msgpack.gz").exists, "a checkpoint")
    nodes = [one for one in psutil.Process(run.popen.pid).children() if "-m" in one.cmdline()]
    cores = [set(node.cpu_affinity()) for node in nodes]
    let_go()
    run.finish()

    expected = {max(usable_cores())} if is_pinned else usable_cores()
    assert cores == [expected] * 4
