"""The latest status as Prometheus metrics."""

from collections.abc import Callable, Iterator, Sequence

from msgspec.structs import replace
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    InfoMetricFamily,
    Metric,
)
from prometheus_client.registry import Collector

from basestation.interface import Status

_Family = type[CounterMetricFamily] | type[GaugeMetricFamily]
_Counter, _Gauge = CounterMetricFamily, GaugeMetricFamily


class StatusCollector(Collector):
    def __init__(self, latest: Callable[[], tuple[Status | None, bool]]) -> None:
        """`latest` gives the last status, and whether the base station is still heard."""
        self._latest = latest
        self._run: str | None = None
        self._highest: dict[object, float] = {}
        self._rejected_before = self._rejected = 0

    def collect(self) -> Iterator[Metric]:
        status, is_heard = self._latest()
        yield _Gauge("underlay_basestation_up", "Whether the base station is heard.", is_heard)
        if status is not None:
            status = self._across_restarts(status)
            yield from map(
                self._never_lower,
                (*_of_the_run(status), *_of_the_users(status), *_of_the_channels(status)),
            )

    def _across_restarts(self, status: Status) -> Status:
        """Each start of the base station counts its rejected messages from 0."""
        if status.run != self._run:
            self._run, self._highest, self._rejected_before, self._rejected = status.run, {}, 0, 0
        if status.rejected_messages < self._rejected:
            self._rejected_before += self._rejected
        self._rejected = status.rejected_messages
        return replace(status, rejected_messages=self._rejected_before + self._rejected)

    def _never_lower(self, metric: Metric) -> Metric:
        """A base station that resumes goes back to its checkpoint. Here its counters wait."""
        for at, sample in enumerate(metric.samples if metric.type == "counter" else ()):
            key = sample.name, sample.labels.get("user") or sample.labels.get("channel")
            self._highest[key] = max(self._highest.get(key, 0), sample.value)
            metric.samples[at] = sample._replace(value=self._highest[key])
        return metric


def _of_the_run(status: Status) -> Iterator[Metric]:
    summary, meter, timing = status.summary, status.summary.interference, status.summary.realtime
    about = {"run": status.run, "scenario": status.name, "policy": summary.policy}
    yield InfoMetricFamily("underlay_run", "The run.", {**about, "status": summary.status})
    values: list[tuple[_Family, str, str, float | None]] = [
        (_Counter, "slots", "Slots closed.", summary.slots),
        (_Counter, "frames", "Frames ended.", summary.frames),
        (
            _Counter,
            "late_slots",
            "Real-time slots that closed late.",
            timing.late_slots if timing else None,
        ),
        (_Counter, "interference_violations", "Bursts above the limit.", meter.violations),
        (_Counter, "rejected_messages", "Bad messages dropped.", status.rejected_messages),
        (_Gauge, "peak_interference_ratio", "The peak, over the limit.", meter.max / meter.limit),
        (_Gauge, "slot_duration_seconds", "The model's slot.", summary.slot_ms / 1000),
        (_Gauge, "cost", "The sum of the users' costs.", summary.cost),
        (
            _Gauge,
            "channel_emulator_up",
            "Whether the channel emulator answers.",
            status.nodes_up[0],
        ),
    ]
    for family, name, meaning, value in values:
        if value is not None:
            yield family(f"underlay_{name}", meaning, value)


def _of_the_users(status: Status) -> Iterator[Metric]:
    users, slot = status.summary.users, status.summary.slot_ms / 1000
    expired = [user.expired if user.deadline else None for user in users]
    delays = [user.mean_delay and user.mean_delay * slot for user in users]
    values: list[tuple[_Family, str, str, Sequence[float | None]]] = [
        (_Counter, "arrived_packets", "Packets that arrived.", [u.arrived for u in users]),
        (_Counter, "delivered_packets", "Packets delivered.", [u.delivered for u in users]),
        (_Counter, "dropped_packets", "Packets dropped or lost.", [u.dropped for u in users]),
        (_Counter, "expired_packets", "Of those, the late ones.", expired),
        (_Counter, "outages", "Bursts that were not decoded.", [u.outages for u in users]),
        (_Gauge, "queued_packets", "Packets waiting.", [u.queued for u in users]),
        (_Gauge, "mean_delay_seconds", "The mean delay since the warm-up.", delays),
        (_Gauge, "delay_bound_seconds", "The bound on it.", [u.delay_bound * slot for u in users]),
        (
            _Gauge,
            "bound_missed",
            "1 if a bound is missed.",
            [u.verdict == "missed" for u in users],
        ),
        (_Gauge, "loss_ratio", "The share of arrivals dropped.", [u.loss for u in users]),
        (_Gauge, "loss_bound_ratio", "The bound on it.", [u.loss_bound for u in users]),
        (_Gauge, "virtual_queue", "The policy's virtual queue.", status.virtual_queue or []),
        (_Gauge, "up", "Whether the user's node answers.", status.nodes_up[1:]),
    ]
    for family, name, meaning, column in values:
        metric = family(f"underlay_user_{name}", meaning, labels=("user", "name"))
        for user, value in zip(users, column, strict=False):
            if value is not None:
                metric.add_metric((str(user.id), user.name or ""), value)
        yield metric


def _of_the_channels(status: Status) -> Iterator[Metric]:
    values: list[tuple[_Family, str, str]] = [
        (_Counter, "active_slots", "Slots in which the primary user was on."),
        (_Counter, "violations", "Bursts above the channel's limit."),
        (_Gauge, "mean_interference", "Over the active slots."),
        (_Gauge, "protected", "1 while all its limits hold."),
    ]
    for family, name, meaning in () if status.summary.is_paper_channel else values:
        metric = family(f"underlay_channel_{name}", meaning, labels=("channel",))
        for channel in status.summary.channels:
            metric.add_metric((str(channel.id),), getattr(channel, name))
        yield metric
