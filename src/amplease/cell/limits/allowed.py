"""What keeps to both the ratings and the tested range. A cell with no `tested` has only ratings."""

from amplease.base.ranges import Range
from amplease.cell.limits.tested import CONTINUOUS_S, HeldCurrents, TestedRange

# How far a test speaks for what lies around it. Cold harms a charging cell most.
COLDER_CHARGING_C, OTHERWISE_C = 5.0, 10.0
VOLTAGE_SHARE = 0.03
SOC_MARGIN = 0.05
_NEARLY_ALL = 0.8  # A test that moved this share of a charge speaks for all of it.


def tested_temperatures(tested: TestedRange, charging: bool) -> Range:
    held = tested.charge if charging else tested.discharge
    coldest_c = min((each.from_c for each in held), default=tested.temperature_c.low)
    return Range(coldest_c - _colder_c(charging), tested.temperature_c.high + OTHERWISE_C)


def tested_voltages(tested: TestedRange) -> Range:
    low_v, high_v = tested.voltage_v
    return Range(low_v * (1 - VOLTAGE_SHARE), high_v * (1 + VOLTAGE_SHARE))


def tested_socs(tested: TestedRange) -> Range:
    return Range(tested.soc.low - SOC_MARGIN, tested.soc.high + SOC_MARGIN)


def held_at(tested: TestedRange, charging: bool, temperature_c: float) -> list[HeldCurrents]:
    """A test also speaks for a warmer cell. Below them all, the coldest is the nearest."""
    held = tested.charge if charging else tested.discharge
    coldest_c = min((each.from_c for each in held), default=0.0)
    reach_c = max(coldest_c, temperature_c + _colder_c(charging))
    return [each for each in held if each.from_c <= reach_c]


def continuous_a(tested: TestedRange, charging: bool, temperature_c: float) -> float:
    held = held_at(tested, charging, temperature_c)
    return max((each.held_for(CONTINUOUS_S) for each in held), default=0.0)


def sustained_a(
    tested: TestedRange, charging: bool, temperature_c: float, charge_ah: float
) -> float:
    """The highest current at which a test moved so much charge, or 0 if none did."""
    held = held_at(tested, charging, temperature_c)
    enough = [each for each in held if each.most_ah >= _NEARLY_ALL * charge_ah]
    # The last of a test's charge is often a taper or a sensor's offset, and says little.
    return max((each.moving(min(charge_ah, 0.9 * each.most_ah)) for each in enough), default=0.0)


def overlap(first: Range, second: Range) -> Range:
    """If they do not meet, the end of the first that is nearest."""
    low, high = (min(max(end, first.low), first.high) for end in second)
    return Range(low, high)


def _colder_c(charging: bool) -> float:
    return COLDER_CHARGING_C if charging else OTHERWISE_C
