"""The range that a cell's tests covered, which is as far as its model has evidence."""

from bisect import bisect_left
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Annotated

from amplease.base.ranges import Range
from amplease.base.schema import BadValueError, Celsius, Limits, Positive
from amplease.cell.table_checks import check_columns

CONTINUOUS_S = 600.0  # A current that a test held for this long counts as continuous.

Column = Annotated[tuple[Positive, ...], Limits(1, 200)]


@dataclass(frozen=True)
class HeldCurrents:
    """The highest mean current over each duration, in a cell that began it at `from_c` or so.

    Between two durations the charge moved is linear, and after the last it grows no more.
    """

    from_c: Celsius
    duration_s: Column
    current_a: Column

    def __post_init__(self) -> None:
        check_columns(self, "duration_s", "current_a")
        if any(before < after for before, after in pairwise(self.current_a)):
            raise BadValueError("current_a", "must not rise with duration_s")

    @cached_property
    def _curve(self) -> tuple[list[float], list[float]]:
        coulombs = [0.0]
        for seconds, amps in zip(self.duration_s, self.current_a, strict=True):
            coulombs.append(max(coulombs[-1], seconds * amps))
        return [0.0, *self.duration_s], coulombs

    @property
    def most_ah(self) -> float:
        return self._curve[1][-1] / 3600

    def held_for(self, duration_s: float) -> float:
        return _interpolated(*self._curve, duration_s) / duration_s

    def moving(self, charge_ah: float) -> float:
        """The highest mean current at which this much charge flowed, or 0 if it never did."""
        if charge_ah > self.most_ah:
            return 0.0
        seconds, coulombs = self._curve
        return charge_ah * 3600 / _interpolated(coulombs, seconds, charge_ah * 3600)


ByTemperature = Annotated[tuple[HeldCurrents, ...], Limits(0, 1000)]


@dataclass(frozen=True)
class TestedRange:
    __test__ = False  # Not a class for pytest to collect.

    soc: Annotated[Range, Limits(0, 1)]
    voltage_v: Annotated[Range, Limits()]
    temperature_c: Annotated[Range, Limits(-273, 1000)]
    discharge: ByTemperature = ()
    charge: ByTemperature = ()

    def continuous_a(self, charging: bool) -> float:
        """At the temperature where it was highest. 0 if no current flowed that way."""
        held = self.charge if charging else self.discharge
        return max((each.held_for(CONTINUOUS_S) for each in held), default=0.0)

    def wired(self, series: int, parallel: float) -> "TestedRange":
        discharge, charge = (
            tuple(replace(h, current_a=tuple(a * parallel for a in h.current_a)) for h in held)
            for held in (self.discharge, self.charge)
        )
        voltage_v = Range(self.voltage_v.low * series, self.voltage_v.high * series)
        return replace(self, voltage_v=voltage_v, discharge=discharge, charge=charge)


def _interpolated(xs: list[float], ys: list[float], x: float) -> float:
    """For an `x` above the first of `xs`. Level beyond the last."""
    upper = bisect_left(xs, x)
    if upper == len(xs):
        return ys[-1]
    share = (x - xs[upper - 1]) / (xs[upper] - xs[upper - 1])
    return ys[upper - 1] + share * (ys[upper] - ys[upper - 1])
