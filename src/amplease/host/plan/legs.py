"""A phase's limits, from the problem, the cell's ratings and the range that was tested."""

from dataclasses import dataclass, replace

from amplease.base.ranges import Range
from amplease.base.schema import BadValueError
from amplease.cell.file import Cell
from amplease.cell.limits import allowed
from amplease.cell.limits.allowed import overlap
from amplease.cell.limits.tested import TestedRange

_OPTION = "Test the cell there, or set beyond_tested = true to plan without that evidence"
_SAME_A = 0.01


@dataclass(frozen=True)
class Leg:
    """A phase, with every limit filled in."""

    sign: int  # 1 charges.
    to_soc: float
    max_current_a: float
    temperature_c: Range
    voltage_v: float  # The limit that it moves towards, as is the next.
    soc: float


@dataclass(frozen=True)
class Course:
    """What a phase will meet, whatever its current."""

    soc: Range
    charge_ah: float  # With that of the neighbouring phases that go the same way.
    temperature_c: Range  # Of the start and the surroundings, in all but the rarest outcomes.


def cell_limits(pack: Cell, sign: int, ambient_c: float) -> tuple[float, Range, float]:
    """The continuous current, the temperatures, and the voltage that it moves towards."""
    limits, full = pack.limits, pack.full_charge
    if sign < 0:
        return limits.max_current_a, limits.temperature_c, limits.voltage_v.low
    high_v = limits.voltage_v.high
    if full:
        high_v = min(high_v, full.voltage_v + full.v_per_c * (ambient_c - pack.reference_c))
    temperature_c = overlap(limits.temperature_c, limits.charge_temperature_c)
    return limits.max_charge_current_a, temperature_c, high_v


def derated(leg: Leg, pack: Cell, course: Course) -> Leg:
    """With the charge current that the maker allows at the temperatures that it starts among."""
    table = pack.limits.charge_by_temperature
    if leg.sign < 0 or table is None:
        return leg
    among_c = overlap(leg.temperature_c, course.temperature_c)
    most_a, range_c = table.within(leg.max_current_a, among_c)
    if not most_a:
        raise BadValueError(
            "", f"the cell's limits.charge_by_temperature allows no charge at {_span(among_c)} °C"
        )
    return replace(leg, max_current_a=most_a, temperature_c=overlap(leg.temperature_c, range_c))


def as_tested(leg: Leg, tested: TestedRange, course: Course) -> Leg:
    charging = leg.sign > 0
    range_c, socs = allowed.tested_temperatures(tested, charging), allowed.tested_socs(tested)
    verb = "charged" if charging else "discharged"
    if overlap(range_c, course.temperature_c) != course.temperature_c:
        raise BadValueError(
            "",
            f"the cell may be at {_span(course.temperature_c)} °C, and its tests speak only for "
            f"being {verb} at {_span(range_c)} °C. {_OPTION}",
        )
    if overlap(socs, course.soc) != course.soc:
        raise BadValueError(
            "", f"the cell was tested only at a state of charge of {_span(tested.soc)}. {_OPTION}"
        )
    coldest_c = course.temperature_c.low
    most_a = allowed.sustained_a(tested, charging, coldest_c, course.charge_ah)
    if not most_a:
        raise BadValueError(
            "",
            f"no test {verb} the cell by {course.charge_ah:.3g} Ah at {coldest_c:.3g} °C or "
            f"near it. {_OPTION}",
        )
    end_v = allowed.tested_voltages(tested)[charging]
    return replace(
        leg,
        max_current_a=min(leg.max_current_a, float(f"{most_a:.4g}")),
        temperature_c=overlap(leg.temperature_c, range_c),
        voltage_v=min(leg.voltage_v, end_v) if charging else max(leg.voltage_v, end_v),
    )


def differences(leg: Leg, narrower: Leg) -> str:
    """The limits of `narrower` that `leg` goes beyond, in words."""
    low_c, high_c = narrower.temperature_c
    beyond = {
        f"{narrower.max_current_a:g} A": leg.max_current_a > narrower.max_current_a,
        f"{narrower.voltage_v:.5g} V": leg.sign * (leg.voltage_v - narrower.voltage_v) > 0,
        f"{low_c:g} °C": leg.temperature_c.low < low_c,
        f"{high_c:g} °C": leg.temperature_c.high > high_c,
    }
    return " and ".join(words for words, is_so in beyond.items() if is_so)


def beyond_the_tests(leg: Leg, pack: Cell, parallel: int, course: Course) -> str:
    """For a leg that was not held to them. A version 1 file has only its tests' extremes."""
    if pack.tested:
        try:
            passed = differences(leg, as_tested(leg, pack.tested, course))
        except BadValueError as error:
            return f"goes beyond the tests: {error.cause.removesuffix(f'. {_OPTION}')}"
        return passed and f"may go beyond the {passed} that the cell's tests speak for"
    seen_c, seen_a = pack.source.temperature_c, pack.source.current_a
    margin_c = allowed.COLDER_CHARGING_C
    if seen_c and course.temperature_c.low < seen_c.low - margin_c:
        return (
            f"may start at {course.temperature_c.low:.3g} °C, and the cell was tested only at "
            f"{_span(seen_c)} °C"
        )
    peak_a = leg.sign * seen_a[leg.sign > 0] * parallel if seen_a else 0.0
    if peak_a > 0 and abs(leg.max_current_a / peak_a - 1) < _SAME_A:
        return (
            f"may hold {leg.max_current_a:g} A, the peak of the cell's tests, which may have "
            "lasted a moment. Fit the cell again, so that its file says how long"
        )
    return ""


def _span(ends: Range) -> str:
    return " to ".join(dict.fromkeys(f"{end:z.3g}" for end in ends))
