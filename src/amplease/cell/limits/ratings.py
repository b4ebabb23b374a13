"""The maker's ratings that go beyond one figure: pulses, charging in the cold, a full charge."""

import math
from bisect import bisect_right
from dataclasses import dataclass, replace
from typing import Annotated

from amplease.base.ranges import Range
from amplease.base.schema import BadValueError, Celsius, Limits, NonNegative, Positive
from amplease.cell.table_checks import check_columns

_MOST_BANDS = 32


@dataclass(frozen=True)
class Pulse:
    """A current above the continuous one, and the longest that it may flow."""

    current_a: Positive
    duration_s: Positive

    def wired(self, parallel: float) -> "Pulse":
        return replace(self, current_a=self.current_a * parallel)


@dataclass(frozen=True)
class ChargeByTemperature:
    """Each current holds from its temperature up to the next. Below the first, none may flow."""

    temperature_c: Annotated[tuple[Celsius, ...], Limits(1, _MOST_BANDS)]
    current_a: Annotated[tuple[NonNegative, ...], Limits(1, _MOST_BANDS)]

    def __post_init__(self) -> None:
        check_columns(self, "temperature_c", "current_a")

    def within(self, most_a: float, among_c: Range) -> tuple[float, Range]:
        """The current that all of these temperatures allow, and how far either way it holds.

        The table only derates: where it is at its highest, `most_a` is the limit.
        """
        edges_c = (-math.inf, *self.temperature_c, math.inf)
        highest_a = max(self.current_a) or math.inf
        amps = [0.0, *(most_a if a == highest_a else min(a, most_a) for a in self.current_a)]
        first, last = (bisect_right(self.temperature_c, end_c) for end_c in among_c)
        least_a = min(amps[first : last + 1])
        while first and amps[first - 1] >= least_a:
            first -= 1
        while last + 1 < len(amps) and amps[last + 1] >= least_a:
            last += 1
        return least_a, Range(edges_c[first], edges_c[last + 1])

    def wired(self, parallel: float) -> "ChargeByTemperature":
        return replace(self, current_a=tuple(amps * parallel for amps in self.current_a))


@dataclass(frozen=True)
class FullCharge:
    """The cell is full once it takes no more than `tail_current_a` at `voltage_v`."""

    voltage_v: Positive
    tail_current_a: Positive
    float_v: Positive | None = None  # Where a charger may then hold it for good.
    v_per_c: Annotated[float, Limits(-100, 100)] = 0.0  # Moves both voltages, from reference_c.

    def __post_init__(self) -> None:
        if self.float_v and self.float_v > self.voltage_v:
            raise BadValueError("float_v", f"is above voltage_v, {self.voltage_v:g} V")

    def wired(self, series: int, parallel: float) -> "FullCharge":
        float_v = self.float_v and self.float_v * series
        return FullCharge(
            self.voltage_v * series, self.tail_current_a * parallel, float_v, self.v_per_c * series
        )
