"""A BMS's state, as `status --json` prints it and topic 0 carries it.

Times are on the BMS's monotonic clock, and positive current discharges the battery.
"""

from dataclasses import dataclass
from typing import Literal

from amplease.base.json_form import Json, optional
from amplease.base.ranges import Range

FaultLevel = Literal["normal", "warning", "tripped"]


@dataclass(frozen=True)
class BatteryReading:
    current_a: float
    granted_a: Range  # What the leases allow together.
    voltage_v: float | None  # Null without a fresh reading.
    temperature_c: float | None
    soc: float | None  # From 0 to 1, or null if the charge is unknown.


@dataclass(frozen=True)
class Vitals(BatteryReading):
    may_charge: bool
    may_discharge: bool
    fault_level: int  # Of the worst fault: 0 is none, 1 a warning, and 2 tripped.
    leases: int
    anomalies: int  # Since the start.


@dataclass(frozen=True)
class LoadLabel:
    name: str
    token: int
    node: str  # Its LMS's name, or a prototype's address.


@dataclass(frozen=True)
class GrantState(LoadLabel):
    id: int  # Unique until the BMS restarts.
    state: Literal["scheduled", "on", "paused", "revoking"]
    priority: int
    current_a: Range
    start_s: float
    end_s: float
    duty: float  # Its share of the on-time that it asked for.
    cause: str | None  # Why its place is not what it asked for.
    lease_until_s: float | None
    voltage_v: float = 0.0


@dataclass(frozen=True)
class RaisedFault:
    fault: str
    level: FaultLevel
    latched: bool  # It stays until `amplease-bms reset`.
    evidence: str


@dataclass(frozen=True)
class Offender:
    name: str  # Of a load that was revoked for what it drew.
    node: str
    node_id: int
    revocations: int
    locked_out: bool  # It is refused until `amplease-bms reset`.
    wait_s: float  # Otherwise, how much longer it is refused.
    since_s: float  # Since its last revocation, not counting time in which the BMS was down.
    reason: str
    evidence: str


@dataclass(frozen=True)
class GaugeSummary:
    soc: float | None
    depth_of_discharge: float | None
    cycles: float
    discharged_mah: float
    charged_mah: float
    delivered_wh: float
    time_to_empty_s: float | None  # At the mean current of about the last minute.
    extremes: dict[str, list[float]]  # The lowest and highest seen of each quantity.


@dataclass(frozen=True)
class PeerState:
    node: str
    address: str
    silent_s: float
    loss: float  # The share of its frames that never arrived.


@dataclass(frozen=True)
class LinkState:
    peers: list[PeerState]
    dropped_frames: dict[str, int]  # By cause.


@dataclass(frozen=True)
class NominalBattery:
    voltage_v: float
    capacity_mah: float
    max_current_a: float


@dataclass(frozen=True)
class HistoryHealth:
    writable: bool
    trouble: str | None


@dataclass(frozen=True)
class BmsState(Vitals):
    t_s: float
    uptime_s: float
    lease_s: float
    battery: NominalBattery
    settings: Json  # The config's tables, without the keys that are at their defaults.
    pulse_c: float  # The charge of one pulse, or 0 without a counter.
    stray_a: float  # The least that flows outside any lease.
    gauge: GaugeSummary
    faults: list[RaisedFault]
    grants: list[GrantState]
    link: LinkState
    offenders: list[Offender] | None = optional(None)
    cut_off_open: bool | None = optional(None)  # With a `cutoff_pin`.
    history: HistoryHealth | None = optional(None)  # With a `state_dir`.
    legacy_grants: list[GrantState] | None = optional(None)  # With `[legacy]`: the prototype's.

    @property
    def all_grants(self) -> list[GrantState]:
        return [*self.grants, *(self.legacy_grants or ())]
