"""What happened in a run, gathered from the nodes' events and the plant's switches."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from amplease.node_runtime.effects import Event
from amplease.sim.scenario import Scenario


@dataclass(frozen=True)
class Anomaly:
    t_s: float
    kind: str
    loads: list[str]
    evidence: str
    current_a: float | None = None


@dataclass
class LoadResult:
    name: str
    token: int
    outcome: str = "pending"
    reason: str | None = None
    detail: str = ""
    on: list[list[float]] = field(default_factory=list)
    duty: float = 1.0
    runs: int = 0  # That have ended.
    offer_delay_s: float | None = None
    offer_duty: float | None = None
    endings: dict[int, str] = field(default_factory=dict)  # Outcomes, by the spans until then.

    def on_in_words(self) -> str:
        if len(self.on) <= 2:
            return ", ".join(f"{on_s:.1f} to {off_s:.1f} s" for on_s, off_s in self.on)
        total_s = sum(off_s - on_s for on_s, off_s in self.on)
        first_s, last_s = self.on[0][0], self.on[-1][1]
        return f"{total_s:.1f} s in {len(self.on)} spans, {first_s:.1f} to {last_s:.1f} s"

    def outcome_of_each_span(self) -> list[str]:
        outcomes: list[str] = []
        for count, outcome in self.endings.items():
            outcomes += [outcome] * (count - len(outcomes))
        return outcomes + ["pending"] * (len(self.on) - len(outcomes))

    def to_json(self) -> dict[str, Any]:
        shown = {key: value for key, value in vars(self).items() if key != "endings"}
        return {**shown, "on": [[round(t, 4) for t in span] for span in self.on]}

    def end_run(self, outcome: str, reason: str | None, detail: str) -> None:
        """A repeating load keeps its first outcome other than `completed`."""
        self.runs += 1
        self.endings.setdefault(len(self.on), outcome)
        if self.outcome in ("pending", "completed"):
            self.outcome, self.reason, self.detail = outcome, reason, detail


@dataclass
class Result:
    """Times count from the scenario's start. Each series holds its value until its next time."""

    duration_s: float
    pulse_c: float
    loads: dict[str, LoadResult]
    anomalies: list[Anomaly] = field(default_factory=list)
    timeline: list[Event] = field(default_factory=list)
    granted_a: list[tuple[float, float, float]] = field(default_factory=list)
    true_a: list[tuple[float, float]] = field(default_factory=list)
    pulses: list[tuple[float, int]] = field(default_factory=list)
    samples: list[dict[str, Any]] = field(default_factory=list)
    gauge: dict[str, Any] | None = None
    counted_c: float = 0.0  # Net discharge.
    dates: dict[float, str] = field(default_factory=dict)  # Of those times that have one.

    @classmethod
    def of(cls, scenario: Scenario) -> "Result":
        loads = {name: LoadResult(name, scenario.tokens[name]) for name in scenario.pins}
        return cls(0.0, scenario.counter.pulse_c, loads)

    @property
    def has_shunt(self) -> bool:
        return any(sample["voltage_v"] is not None for sample in self.samples)

    def notable_loads(self, most: int) -> list[LoadResult]:
        """The loads in order. If they are too many, those that went well are left out first."""
        suspects = {name for anomaly in self.anomalies for name in anomaly.loads}
        ranked = sorted(
            self.loads.values(), key=lambda x: (x.name not in suspects, x.outcome == "completed")
        )
        shown = {load.name for load in ranked[:most]}
        return [load for load in self.loads.values() if load.name in shown]

    def to_json(self) -> dict[str, Any]:
        return {
            "duration_s": self.duration_s,
            "loads": [load.to_json() for load in self.loads.values()],
            "anomalies": [
                {**vars(anomaly), "t_s": round(anomaly.t_s, 4)} for anomaly in self.anomalies
            ],
            "peak_current_a": max((current_a for _, current_a in self.true_a), default=None),
            "gauge": self.gauge,
        }


class Recorder:
    """Fills in a result as a run goes on. Each `t_s` is already in the scenario's time."""

    def __init__(self, scenario: Scenario, on_event: Callable[[Event], None] | None = None) -> None:
        self.result = Result.of(scenario)
        self.on_event = on_event
        self._on: set[str] = set()

    def bms_event(self, event: Event, t_s: float) -> None:
        result, data = self.result, event.data
        if event.event == "pulse":
            result.pulses.append((t_s, data["direction"]))
            result.counted_c -= data["direction"] * result.pulse_c
        elif event.event == "sample":
            result.samples.append({**data, "t_s": t_s})
        elif event.event == "envelope":
            low_a, high_a = data["granted_a"]
            result.granted_a.append((t_s, low_a, high_a))
        elif event.event == "anomaly":
            result.anomalies.append(
                Anomaly(
                    max(0.0, t_s), data["kind"], data["loads"], data["evidence"], data["current_a"]
                )
            )
        if event.text:
            self.note(Event(t_s, event.event, event.text, data))

    def lms_event(self, event: Event, t_s: float) -> None:
        data = event.data
        if event.event == "granted":
            self.result.loads[data["name"]].duty = data["duty"]
        elif event.event == "ended":
            load = self.result.loads[data["name"]]
            load.end_run(data["outcome"], data["reason"], data["detail"])
            load.offer_delay_s = data.get("offer_delay_s") or None
            load.offer_duty = data.get("offer_duty") or None
            if data["outcome"] == "expired":  # The one outcome that the BMS may not hear of.
                self.note(Event(t_s, "expired", event.text, data))

    def note(self, event: Event) -> None:
        self.result.timeline.append(event)
        if self.on_event:
            self.on_event(event)

    def switched(self, name: str, on: bool, t_s: float) -> None:
        spans = self.result.loads[name].on
        if on:
            spans.append([t_s, t_s])
            self._on.add(name)
        else:
            spans[-1][1] = t_s
            self._on.discard(name)

    def up_to(self, t_s: float) -> Result:
        self.result.duration_s = t_s
        for name in self._on:
            self.result.loads[name].on[-1][1] = t_s
        return self.result
