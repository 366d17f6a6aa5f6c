"""Against the values of ns-3's test suite for TR 38.901, and against Friis."""

import pytest

from underlay_core.model.path_loss import (
    FreeSpace,
    LogDistance,
    Span,
    UmaLos,
    UmaNlos,
    UmiLos,
    UmiNlos,
)


@pytest.mark.parametrize(
    ("model", "losses"),
    [
        (UmaLos(), [72.9380, 86.2362, 109.7252, 137.6794]),
        (UmaNlos(), [82.5131, 106.1356, 144.7641, 172.0753]),
        (UmiLos(), [69.8591, 88.4122, 119.3114, 147.2696]),
        (UmiNlos(), [76.7563, 107.9432, 143.1886, 167.8617]),
    ],
)
def test_the_urban_models_at_5_ghz(model, losses):
    spans = [Span(metres, 1.5, model.RECEIVER_HEIGHT) for metres in (10, 100, 1000, 5000)]
    assert [model.loss_db(span, 5) for span in spans] == pytest.approx(losses, abs=1e-3)
    assert not any(list(model.doubts(span, 5)) for span in spans)


def test_free_space_and_log_distance():
    kilometre = Span(1000, 1.5, 1.5)
    assert FreeSpace().loss_db(kilometre, 1) == pytest.approx(92.45, abs=0.005)
    assert LogDistance(exponent=2).loss_db(kilometre, 1) == pytest.approx(92.45, abs=0.005)
    assert LogDistance(exponent=3, reference=10, reference_db=60).loss_db(kilometre, 1) == 120
