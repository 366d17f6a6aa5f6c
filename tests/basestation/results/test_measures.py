"""A measure that is declared once reaches every output."""

import statistics
from pathlib import Path

import pytest
from msgspec.structs import replace

import underlay
from basestation.results import measures
from basestation.results.measures import MEASURED, Measure, UserSummary
from basestation.results.status import Status
from underlay.experiments.capacity import Capacity
from underlay.experiments.compare import Comparison
from underlay.experiments.grid import PointResult
from underlay.experiments.sweep import Sweep
from underlay.terminal import tables
from underlay.terminal.summary import conclude
from underlay.web.metrics import StatusCollector
from underlay.web.page import user_columns
from underlay_core.program.options import Result

# These keys are in every summary, and no output shows them under these names.
WAIT = Measure("delay_with_queued", "wait", unit="slots", interval="loss_ci95", metric="w_seconds")
TAIL = Measure("delay_p99", "tail", unit="slots")


@pytest.fixture(scope="module")
def point():
    cell = underlay.load_scenario("cell", {"slots": 4000})
    scenarios = {str(seed): replace(cell, seed=seed, users=cell.users[:2]) for seed in (1, 2)}
    runs = [underlay.simulate(one, compile=False).summary for one in scenarios.values()]
    return PointResult({"policy.V": 10}, scenarios, runs)


@pytest.fixture
def outputs(point, monkeypatch, capsys):
    """Gives a function that declares some measures, and makes every output."""
    summary, scenario = point.runs[0], point.scenarios["1"]
    blank = Status(**dict.fromkeys(Status.__struct_fields__))
    status = replace(blank, run="", name="", summary=summary, nodes_up=[1] * 3, rejected_messages=0)

    def printed(show, *arguments, **options):
        show(*arguments, **options)
        return capsys.readouterr().out

    def made_with(*declared):
        monkeypatch.setattr(measures, "FURTHER", list(declared))
        monkeypatch.setattr(measures, "MEASURED", [*MEASURED, *declared])
        swept = [PointResult(point.point, point.scenarios, point.runs)]
        metrics = StatusCollector(lambda: (status, True)).collect()
        return {
            "terminal": printed(conclude, summary, Path(), Result(), resumable=False),
            "notebook": summary._repr_html_(),
            "page": user_columns(summary),
            "metrics": {metric.name: [one.value for one in metric.samples] for metric in metrics},
            "sweep": list(Sweep(swept)),
            "sweep's table": printed(tables.print_sweep, swept, Path()),
            "compare": list(Comparison([summary], scenario)),
            "compare's table": printed(tables.print_comparison, [summary], None, "", Path()),
            "capacity": list(Capacity({1.0: summary}, load=1.0)),
        }

    return made_with


def test_a_declared_measure_reaches_every_output(point, outputs):
    user, made = point.runs[0].users[0], outputs(WAIT)
    value = user.delay_with_queued
    mean = statistics.fmean(run.users[0].delay_with_queued for run in point.runs)
    assert mean != value

    assert "wait (slots)" in made["terminal"]
    assert f"{value:.3f} ± {user.loss_ci95:.3f}" in made["terminal"]
    assert "<th>delay_with_queued</th><th>loss_ci95</th>" in made["notebook"]
    assert made["page"][-1] == {
        "heading": "wait (slots)",
        "key": "delay_with_queued",
        "interval": "loss_ci95",
        "form": ",.3f",
    }
    seconds = value * point.runs[0].slot_ms / 1000
    assert made["metrics"]["underlay_user_w_seconds"][0] == pytest.approx(seconds)
    assert made["sweep"][0]["delay_with_queued"] == mean and made["sweep"][0]["loss_ci95"] > 0
    assert "wait 1" in made["sweep's table"] and f"{mean:.3f} ±" in made["sweep's table"]
    assert "wait 1" in made["compare's table"] and f"{value:.3f}" in made["compare's table"]
    for rows in (made["compare"], made["capacity"]):
        assert rows[0].items() >= {(key, getattr(user, key)) for key in WAIT.keys}


def test_in_physical_units_a_measure_is_shown_as_its_twin(point, outputs):
    made = outputs(TAIL)
    mean = statistics.fmean(run.users[0].delay_p99_ms for run in point.runs)
    assert "tail (ms)" in made["terminal"] and "tail 1 (ms)" in made["sweep's table"]
    assert made["page"][-1]["key"] == "delay_p99_ms"
    assert made["sweep"][0]["delay_p99_ms"] == pytest.approx(mean)


def test_a_measure_that_matters_for_no_user_changes_no_output(outputs):
    assert outputs(WAIT._replace(matters=lambda user: user.lost)) == outputs()


def test_every_measure_names_keys_that_a_summary_has():
    declared = [one for one in vars(measures).values() if isinstance(one, Measure)]
    keys = {key for measure in declared + measures.FURTHER for key in measure.keys}
    assert len(keys) > 10 and keys <= set(UserSummary.__struct_fields__)
