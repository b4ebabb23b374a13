"""The BMS's state as Prometheus metrics, in base units."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

from prometheus_client import generate_latest
from prometheus_client.core import CollectorRegistry, CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from amplease.base.text import printable
from amplease.host.monitor.live_state import LiveState
from amplease.host.monitor.snapshot import Snapshot

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
# Present from the start, because `increase()` cannot see a counter's first value.
_KINDS = ("over_voltage", "under_voltage", "over_current", "under_current", "load_mismatch")
_STATES = ("on", "scheduled", "paused", "revoking")
_LEVELS = {"warning": 1, "tripped": 2}

Values = Mapping[Any, float] | float | None  # One value, or one for each tuple of labels.


def metrics_text(live: LiveState) -> bytes:
    registry = CollectorRegistry()
    registry.register(_Collector(live))
    return generate_latest(registry)


class _Collector(Collector):
    def __init__(self, live: LiveState) -> None:
        self._picture = live

    def collect(self) -> Iterator[Metric]:
        """Old readings are left out, so that a graph shows a gap and not a flat line."""
        now = self._picture.snapshot()
        counts = dict.fromkeys(_KINDS, 0) | self._picture.anomaly_counts
        by_kind = {(kind,): count for kind, count in counts.items()}
        families = [
            _metric("up", "Whether the BMS answers.", not now.stale),
            _metric("data_age_seconds", "Time since the BMS last answered.", now.age_s),
            _metric("restarts_total", "Restarts of the BMS that were seen.", now.restarts),
            _metric("anomalies_total", "Anomalies since the monitor started.", by_kind, "kind"),
        ]
        if isinstance(now, Snapshot) and not now.stale:
            families += [*_battery(now), *_leases(now)]
        return (family for family in families if family.samples)


def _battery(now: Snapshot) -> list[Metric]:
    gauge = now.gauge
    granted = {("min",): now.granted_a.low, ("max",): now.granted_a.high}
    permitted = {("charge",): now.may_charge, ("discharge",): now.may_discharge}
    faults = {(fault.fault,): _LEVELS.get(fault.level, 1) for fault in now.faults}
    return [
        _metric("state_of_charge_ratio", "The gauge, from 0 to 1.", now.soc),
        _metric("current_amperes", "Measured current. Positive is discharge.", now.current_a),
        _metric("granted_amperes", "The envelope that the leases allow.", granted, "bound"),
        _metric("voltage_volts", "The battery's voltage, by the shunt.", now.voltage_v),
        _metric("temperature_celsius", "The battery's temperature.", now.temperature_c),
        _metric("time_to_empty_seconds", "At the recent mean current.", gauge.time_to_empty_s),
        _metric("discharged_coulombs_total", "Charge taken out.", gauge.discharged_mah * 3.6),
        _metric("charged_coulombs_total", "Charge put in.", gauge.charged_mah * 3.6),
        _metric("permitted", "Whether protection allows this flow.", permitted, "flow"),
        _metric("fault_level", "1 is a warning, and 2 is tripped.", faults, "fault"),
        _metric("bms_uptime_seconds", "Time since the BMS started.", now.uptime_s),
    ]


def _leases(now: Snapshot) -> list[Metric]:
    states = Counter({(state,): 0 for state in _STATES})
    states.update((lease.state,) for lease in now.leases)
    on: dict[tuple[str, ...], float] = {}
    for lease in now.leases:  # A repeating load holds two grants at once.
        load = printable(lease.node), printable(lease.name)
        on[load] = max(on.get(load, 0), lease.state == "on")
    silences = {(printable(node.node),): node.silent_s for node in now.nodes}
    dropped = {(cause,): count for cause, count in now.dropped_frames.items()}
    return [
        _metric("leases", "Grants, by their state.", states, "state"),
        _metric("load_on", "Whether a granted load is switched on.", on, "node", "load"),
        _metric(
            "lms_silence_seconds",
            "Since the BMS heard it. An idle one waits 5 s.",
            silences,
            "node",
        ),
        _metric("dropped_frames_total", "Frames that the BMS discarded.", dropped, "cause"),
    ]


def _metric(name: str, meaning: str, values: Values, *labels: str) -> Metric:
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    family = kind(f"amplease_{name}", meaning, labels=labels)
    if values is not None:
        for key, value in (values if isinstance(values, Mapping) else {(): values}).items():
            family.add_metric(key, float(value))
    return family
