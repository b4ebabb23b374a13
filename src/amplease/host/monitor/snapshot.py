"""The monitor's view of a BMS, as `monitor --json` prints it. Times are Unix seconds."""

from dataclasses import dataclass

from amplease.protocol.state import (
    BatteryReading,
    GaugeSummary,
    GrantState,
    NominalBattery,
    PeerState,
    RaisedFault,
)


@dataclass(frozen=True)
class Node(PeerState):
    silent: bool


@dataclass(frozen=True)
class SeenAnomaly:
    time_s: float
    kind: str
    loads: list[str]
    evidence: str
    current_a: float | None


@dataclass(frozen=True)
class SeenEvent:
    time_s: float
    event: str
    text: str


@dataclass(frozen=True)
class Contact:
    """All that is known before the BMS has answered."""

    version: int
    bms: str
    time_s: float
    age_s: float | None
    stale: bool
    problem: str | None
    restarts: int


@dataclass(frozen=True)
class Snapshot(BatteryReading, Contact):
    age_s: float
    uptime_s: float
    battery: NominalBattery
    gauge: GaugeSummary
    faults: list[RaisedFault]
    may_charge: bool
    may_discharge: bool
    leases: list[GrantState]
    nodes: list[Node]
    dropped_frames: dict[str, int]
    anomalies: list[SeenAnomaly]
    events: list[SeenEvent]
