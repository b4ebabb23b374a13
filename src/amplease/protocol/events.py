"""What the nodes report: in `run --json`, and the BMS also to hooks, its history and its journal.

Times are on the node's monotonic clock, and positive current discharges the battery.
"""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar, NamedTuple, Self, TypeVar, dataclass_transform

from amplease.base.json_form import Flat, Json, from_json, optional, to_json
from amplease.base.ranges import Range
from amplease.protocol.messages import MeanLimit, Request
from amplease.protocol.state import BatteryReading, FaultLevel, GrantState, LoadLabel


@dataclass(frozen=True, slots=True)
class Event:
    event: ClassVar[str] = "unknown"  # What an event from a later release is read as.
    t_s: float
    text: str  # For people. Empty for raw measurements, which are not logged.
    _: KW_ONLY
    unsaved: bool = optional(False)  # It is reported although the history could not take it.

    def to_json(self) -> Json:
        return {"t_s": self.t_s, "event": self.event, **to_json(self)}


E = TypeVar("E", bound=Event)
Kinds = dict[str, type[Event]]
BMS_EVENTS: Kinds = {}
LMS_EVENTS: Kinds = {}


@dataclass_transform(frozen_default=True)
def event(name: str, *of_nodes: Kinds) -> Callable[[type[E]], type[E]]:
    def define(kind: type[E]) -> type[E]:
        kind.event = name
        kind = dataclass(frozen=True, slots=True)(kind)
        for kinds in of_nodes:
            kinds[name] = kind
        return kind

    return define


def read_event(table: Json, kinds: Kinds, pulse_c: float = 0.0) -> Event:
    """A pulse's JSON has only its direction, so its charge is given here."""
    if table["event"] == "pulse":
        return Pulse(table["t_s"], "", -table["direction"] * pulse_c)
    return from_json(kinds.get(table["event"], Event), table)


@event("started", BMS_EVENTS, LMS_EVENTS)
class Started(Event):
    """The daemon is ready."""


@event("problem", BMS_EVENTS, LMS_EVENTS)
class Problem(Event):
    """The history cannot be written, or the BMS does not answer."""


@event("pulse", BMS_EVENTS)
class Pulse(Event):
    """The counter has counted one step of charge. `direction` is -1 for discharge, 1 for charge."""

    charge_c: float

    def to_json(self) -> Json:
        return {"t_s": self.t_s, "event": self.event, "text": "", "direction": self.direction}

    @property
    def direction(self) -> int:
        """As in files and JSON, where charging is positive."""
        return -1 if self.charge_c > 0 else 1


@event("count_in_doubt", BMS_EVENTS)
class CountInDoubt(Event):
    """The counter was read late, so pulses may have been lost. At most once a second."""


@event("sample", BMS_EVENTS)
class Sample(Event):
    """The battery, once a second."""

    reading: Flat[BatteryReading]
    charge_c: float = optional(0.0)  # Counted since the last sample, other than in pulses.


class ShuntReading(NamedTuple):
    t_s: float
    current_a: float
    voltage_v: float | None


@event("readings", BMS_EVENTS)
class Trace(Event):
    """Every reading of the shunt from around a switch-on, which is where a surge shows."""

    readings: list[ShuntReading]


@event("envelope", BMS_EVENTS)
class EnvelopeChanged(Event):
    """The leases now allow another range of current."""

    granted_a: Range


@event("granted", BMS_EVENTS)
class Granted(Event):
    """A request has a place in the schedule."""

    grant: Flat[GrantState]
    request: Request | None = optional(None)  # The message's fields. The history leaves it out.
    mean_limits: tuple[MeanLimit, ...] = optional(())  # Each has `window_s`, `mean_a`, `revokes`.


@event("watched", BMS_EVENTS)
class PrototypeGranted(Event):
    """The grant just made is the prototype's, and cannot be moved or revoked."""

    load: Flat[LoadLabel]
    start_s: float
    end_s: float


@event("changed", BMS_EVENTS)
class Changed(Event):
    """A grant was moved or reduced to make room for another."""

    grant: Flat[GrantState]


@event("refused", BMS_EVENTS)
class Refused(Event):
    """A request was refused."""

    load: Flat[LoadLabel]
    reason: str | None


@dataclass(frozen=True, slots=True)
class GrantEvent(Event):
    id: int  # The grant's.
    load: Flat[LoadLabel]


@event("switched", BMS_EVENTS)
class Switched(GrantEvent):
    """An LMS has reported that it switched a load."""

    on: bool
    at_s: float  # The earliest that it can have done so.


@event("probed", BMS_EVENTS)
class Probed(GrantEvent):
    """The BMS has paused a load to measure it, or let it run again."""

    paused: bool


@event("revoked", BMS_EVENTS)
class Revoked(GrantEvent):
    """The BMS has taken a lease back."""

    reason: str | None
    preempted: bool  # The load was not to blame.


@event("ended", BMS_EVENTS)
class Ended(GrantEvent):
    """A grant is over."""

    reason: str | None  # Null if it completed.


@event("anomaly", BMS_EVENTS)
class Anomaly(Event):
    """A load or the battery has left its limits."""

    kind: str
    loads: list[str]  # The suspects.
    evidence: str
    current_a: float | None

    @classmethod
    def of(
        cls, t_s: float, kind: str, loads: list[str], evidence: str, current_a: float | None = None
    ) -> Self:
        suspects = f" ({', '.join(loads)})" if loads else ""
        return cls(t_s, f"{kind}{suspects}: {evidence}", kind, loads, evidence, current_a)

    def facts(self) -> Json:
        """Its JSON, for a list in which all are anomalies and time is counted otherwise."""
        return {key: getattr(self, key) for key in ("kind", "loads", "evidence", "current_a")}


@event("locked_out", BMS_EVENTS)
class LockedOut(Event):
    """A load was revoked too often, and is refused until a reset."""

    name: str
    node: str
    reason: str


@event("pardoned", BMS_EVENTS)
class Pardoned(Event):
    """A reset has ended every back-off and lock-out."""


@event("cut_off", BMS_EVENTS)
class CutOffMoved(Event):
    """The cut-off has opened or closed."""

    open: bool


@event("fault", BMS_EVENTS)
class FaultChanged(Event):
    """One of the battery's faults has a new level."""

    fault: str
    level: FaultLevel


@event("anchored", BMS_EVENTS)
class Anchored(Event):
    """The gauge was set, by an operator or from the voltage."""

    soc: float


@event("voltage", BMS_EVENTS)
class VoltageSelected(Event):
    """A battery with several modes now gives another voltage."""

    voltage_v: float


@event("history", BMS_EVENTS)
class HistoryRecovered(Event):
    """The history is written again, after a problem."""


@event("left_out", BMS_EVENTS)
class LeftOut(Event):
    """Only in the history: more happened than it takes."""

    count: int


@event("link", LMS_EVENTS)
class LinkUp(Event):
    """The BMS answers."""


@event("timetable", LMS_EVENTS)
class TimetableStarted(Event):
    """The loads' times begin to count."""

    origin_s: float


@dataclass(frozen=True, slots=True)
class RunEvent(Event):
    name: str  # The load's.
    ticket: int  # The same in each event of one run of it.


@event("granted", LMS_EVENTS)
class RunGranted(RunEvent):
    """A run has its place, or another one."""

    duty: float
    cause: str | None  # Why that is not what it asked for.


@event("switched", LMS_EVENTS)
class RunSwitched(RunEvent):
    """The LMS has switched a load."""

    on: bool


@event("ended", LMS_EVENTS)
class RunEnded(RunEvent):
    """A run is over."""

    outcome: str
    reason: str | None
    detail: str
    offer_delay_s: float | None = optional(None)  # If refused: it would fit this much later,
    offer_duty: float | None = optional(None)  # or at this duty. Zero is no offer.
