"""What can be set in each part of the charging system. The defaults are the published case."""

from dataclasses import dataclass
from typing import Annotated, Any

from amplease.base.schema import BadValueError, Celsius, Fraction, Limits, NonNegative, Positive
from amplease.cell.file import Cell


@dataclass(frozen=True)
class Battery:
    """The voltage is linear in the charge and the current, and there is one temperature."""

    capacity_ah: Positive = 60.0
    resistance_ohm: NonNegative = 0.05
    empty_v: NonNegative = 40.0
    full_v: NonNegative = 50.0
    heat_capacity_j_per_k: Positive = 18_000.0
    cooling_w_per_k: NonNegative = 1.25

    def __post_init__(self) -> None:
        if self.cooling_w_per_k > self.heat_capacity_j_per_k:
            raise BadValueError("cooling_w_per_k", "is too fast to follow in steps of a second")


@dataclass(frozen=True)
class Approval:
    """Four latches. Each stops the charge at its trip level, and holds until its release level."""

    hot_trip_c: Celsius = 45.0
    hot_release_c: Celsius = 40.0
    cold_trip_c: Celsius = -10.0
    cold_release_c: Celsius = -5.0
    high_trip_v: NonNegative = 56.0
    high_release_v: NonNegative = 54.0
    low_trip_v: NonNegative = 36.0
    low_release_v: NonNegative = 38.0
    full_soc: Fraction = 0.95

    def __post_init__(self) -> None:
        for key, margin in (
            ("hot_release_c", self.hot_trip_c - self.hot_release_c),
            ("cold_release_c", self.cold_release_c - self.cold_trip_c),
            ("high_release_v", self.high_trip_v - self.high_release_v),
            ("low_release_v", self.low_release_v - self.low_trip_v),
        ):
            if margin < 0:
                raise BadValueError(key, "lies beyond its trip level")


@dataclass(frozen=True)
class Management:
    heat_up_a: NonNegative = 30.0
    slow_a: NonNegative = 20.0
    heat_up_below_c: Celsius = 5.0
    fast_up_to_c: Celsius = 40.0
    fast_from_soc: Fraction = 0.05
    fast_to_soc: Fraction = 0.85


@dataclass(frozen=True)
class Monitor:
    """Criticality rises from 0 at no time, or at `harmless_c`, to 1 at either fatal value."""

    fatal_s: Annotated[float, Limits(1, 1e7)] = 32_400.0
    fatal_c: Celsius = 63.75
    harmless_c: Celsius = -5.0

    def __post_init__(self) -> None:
        if self.fatal_c <= self.harmless_c:
            raise BadValueError("fatal_c", f"must be above harmless_c, {self.harmless_c:g}")

    def criticality(self, time_s: float, peak_c: float) -> float:
        heat = (peak_c - self.harmless_c) / (self.fatal_c - self.harmless_c)
        return min(1.0, max(time_s / self.fatal_s, heat))


@dataclass(frozen=True)
class ChargingSystem:
    ambient_c: Celsius = 20.0
    max_current_a: NonNegative = 100.0  # What the station has available.
    start_soc: Fraction = 0.0
    start_c: Celsius = 20.0
    battery: Battery = Battery()
    approval: Approval = Approval()
    management: Management = Management()
    monitor: Monitor = Monitor()


def scaled_to(cell: Cell) -> dict[str, Any]:
    """Settings that suit a cell: the published C-rates, and latches at its own voltage limits."""
    pack = cell.pack
    share = pack.capacity_ah / Battery.capacity_ah
    low_v, high_v = pack.limits.voltage_v
    return {
        "max_current_a": ChargingSystem.max_current_a * share,
        "management.heat_up_a": Management.heat_up_a * share,
        "management.slow_a": Management.slow_a * share,
        "approval.high_trip_v": high_v,
        "approval.high_release_v": 0.99 * high_v,
        "approval.low_trip_v": 0.9 * low_v,
        "approval.low_release_v": 0.95 * low_v,
    }
