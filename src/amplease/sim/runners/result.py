"""What happened in a run, gathered from the nodes' events and the plant's switches."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

from amplease.base.json_form import Json, to_json
from amplease.protocol.events import (
    Anomaly,
    EnvelopeChanged,
    Event,
    Probed,
    Pulse,
    RunEnded,
    RunGranted,
    Sample,
)
from amplease.protocol.state import GaugeSummary
from amplease.sim.scenario.file import Scenario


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
    resumed: set[int] = field(default_factory=set)  # The spans that follow a probe's pause.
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

    def to_json(self) -> Json:
        shown = {k: value for k, value in vars(self).items() if k not in ("resumed", "endings")}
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
    loads: dict[str, LoadResult]
    anomalies: list[Anomaly] = field(default_factory=list)
    timeline: list[Event] = field(default_factory=list)
    granted_a: list[tuple[float, float, float]] = field(default_factory=list)
    true_a: list[tuple[float, float]] = field(default_factory=list)
    pulses: list[tuple[float, float]] = field(default_factory=list)  # Times and charges.
    samples: list[Sample] = field(default_factory=list)
    gauge: GaugeSummary | None = None
    counted_c: float = 0.0  # Net discharge.
    dates: dict[float, str] = field(default_factory=dict)  # Of those times that have one.

    @classmethod
    def of(cls, scenario: Scenario) -> "Result":
        loads = {name: LoadResult(name, scenario.tokens[name]) for name in scenario.pins}
        return cls(0.0, loads)

    @property
    def has_shunt(self) -> bool:
        return any(sample.reading.voltage_v is not None for sample in self.samples)

    def notable_loads(self, most: int) -> list[LoadResult]:
        """The loads in order. If they are too many, those that went well are left out first."""
        suspects = {name for anomaly in self.anomalies for name in anomaly.loads}
        ranked = sorted(
            self.loads.values(), key=lambda x: (x.name not in suspects, x.outcome == "completed")
        )
        shown = {load.name for load in ranked[:most]}
        return [load for load in self.loads.values() if load.name in shown]

    def to_json(self) -> Json:
        return {
            "duration_s": self.duration_s,
            "loads": [load.to_json() for load in self.loads.values()],
            "anomalies": [
                {"t_s": round(anomaly.t_s, 4), **anomaly.facts()} for anomaly in self.anomalies
            ],
            "peak_current_a": max((current_a for _, current_a in self.true_a), default=None),
            "gauge": to_json(self.gauge),
        }


class Recorder:
    """Fills in a result as a run goes on. Each `t_s` is already in the scenario's time."""

    def __init__(self, scenario: Scenario, on_event: Callable[[Event], None] | None = None) -> None:
        self.result = Result.of(scenario)
        self.on_event = on_event
        self.paused: set[str] = set()  # By a probe, and not yet on again.
        self._on: set[str] = set()

    def bms_event(self, event: Event, t_s: float) -> None:
        result = self.result
        match event:
            case Pulse():
                result.pulses.append((t_s, event.charge_c))
                result.counted_c += event.charge_c
            case Sample():
                result.samples.append(Sample(t_s, "", event.reading))
                result.counted_c += event.charge_c
            case EnvelopeChanged():
                result.granted_a.append((t_s, *event.granted_a))
            case Probed(paused=True):
                self.paused.add(event.load.name)
            case Anomaly():
                result.anomalies.append(replace(event, t_s=max(0.0, t_s)))
        if event.text:
            self.note(replace(event, t_s=t_s))

    def lms_event(self, event: Event, t_s: float) -> None:
        if isinstance(event, RunGranted):
            self.result.loads[event.name].duty = event.duty
        elif isinstance(event, RunEnded):
            load = self.result.loads[event.name]
            load.end_run(event.outcome, event.reason, event.detail)
            self.paused.discard(event.name)
            load.offer_delay_s, load.offer_duty = (
                event.offer_delay_s or None,
                event.offer_duty or None,
            )
            if event.outcome == "expired":  # The one outcome that the BMS may not hear of.
                self.note(replace(event, t_s=t_s))

    def note(self, event: Event) -> None:
        self.result.timeline.append(event)
        if self.on_event:
            self.on_event(event)

    def switched(self, name: str, on: bool, t_s: float) -> None:
        spans = self.result.loads[name].on
        if on:
            if name in self.paused:
                self.paused.remove(name)
                self.result.loads[name].resumed.add(len(spans))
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
