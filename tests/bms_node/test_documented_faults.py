"""The numbers of the manual's fault table, read from the page and held against behaviour."""

import re

import pytest

from amplease.bms_node.battery import Battery
from amplease.bms_node.fault_table import Override, ProtectionSettings, fault_table
from amplease.bms_node.safety.fault_levels import FaultLevels
from amplease.bms_node.sensor import Measurement
from tests.support.cores import bms_core
from tests.support.manual import ROOT

BATTERY = {"voltage_v": 10, "capacity_mah": 1e5, "max_current_a": 1, "soc": 0.5}
LIMITS = {"voltage_limits_v": (8, 12), "temperature_c": (-10, 50), "charge_temperature_c": (5, 40)}
HAIR = 1e-6


def documented():
    """Each row by its fault's name, and each cell by its heading."""
    text = (ROOT / "docs/protection.md").read_text(encoding="utf-8")
    heading, _, *lines = re.search(r"(?m)^\| Fault \|.*(\n\|.*)+", text)[0].splitlines()
    heading, *rows = ([cell.strip() for cell in line.split("|")] for line in (heading, *lines))
    return {row[1].strip("`"): dict(zip(heading, row, strict=True)) for row in rows}


ROWS = documented()
MEASURED = [name for name, row in ROWS.items() if re.match(r"\d|top|bottom", row["Trips at"])]


def amount(cell):
    number = float(re.match(r"[\d.]*", cell)[0] or 0)
    return number / 100 * BATTERY["voltage_v"] if "of nominal" in cell else number


def levels_of(name):
    """Where it warns, or None, and where it trips."""
    warns, trips = ROWS[name]["Warns at"], ROWS[name]["Trips at"]
    if trips.startswith(("top", "bottom")):
        names = list(ROWS)
        key = re.search("`(.*)`", trips) or re.search(
            "`(.*)`", ROWS[names[names.index(name) - 1]]["Trips at"]
        )
        low, high = LIMITS[key[1]]
        trip = high if trips.startswith("top") else low
        return trip + amount(warns) * (1 if warns.endswith("above") else -1), trip
    return amount(warns) if warns else None, amount(trips)


class Walk:
    """One fault with no latch, shown a value for a while."""

    def __init__(self, name):
        settings = ProtectionSettings(fault={name: Override(latch=False)})
        table = fault_table(Battery(**BATTERY, **LIMITS), settings)
        self._faults, self._name, self._now = FaultLevels(table, (), lambda *_: None), name, 0.0

    def hold(self, value, for_s=0.0):
        state = self._faults.states[self._name]
        for passed_s in (HAIR, for_s):
            self._now += passed_s
            self._faults.observe(state.fault.quantity, value, self._now)
        return state.level.word


def test_every_row_with_a_number_for_a_level_is_walked():
    assert len(MEASURED) >= 12
    others = [
        row["Warns at"] + row["Trips at"] for name, row in ROWS.items() if name not in MEASURED
    ]
    assert not any(re.search(r"\d", cells) for cells in others)


@pytest.mark.parametrize("name", MEASURED)
def test_levels_delay_and_hysteresis(name):
    (warn, trip), row = levels_of(name), ROWS[name]
    delay_s, hysteresis = amount(row["Delay"]), amount(row["Hysteresis"])
    sign = -1 if warn is not None and warn > trip else 1
    past, walk = sign * HAIR, Walk(name)
    first, before = (trip, "normal") if warn is None else (warn, "warning")
    assert walk.hold(first - past, 100) == "normal"
    for level, was, becomes in [(warn, "normal", "warning"), (trip, before, "tripped")]:
        if level is not None:
            assert walk.hold(level - past, 100) == was
            assert not delay_s or walk.hold(level + past, delay_s - 0.001) == was
            assert walk.hold(level + past, 0.002 * bool(delay_s)) == becomes
    assert walk.hold(trip - sign * hysteresis + past, 100) == "tripped"
    assert walk.hold(trip - sign * hysteresis - past) == before
    assert walk.hold(first - sign * hysteresis + past, 100) == before
    assert walk.hold(first - sign * hysteresis - past) == "normal"


@pytest.mark.parametrize("begins_s", [20.01, 20.5, 20.95])
@pytest.mark.parametrize(
    ("name", "change", "interval_s"),
    [
        ("battery_over_voltage", {"volts": 12.1}, 0.025),
        ("battery_under_voltage", {"volts": 7.9}, 0.025),
        ("battery_over_current", {"amps": 1.6}, 0.025),
        ("charge_over_current", {"amps": -1.6}, 0.025),
        ("over_temperature", {"celsius": 51}, 1),
        ("shunt_fault", {"volts": None}, 0.025),
        ("thermometer_fault", {"celsius": None}, 1),
    ],
)
def test_a_whole_core_trips_on_time_whenever_the_cause_begins(name, change, interval_s, begins_s):
    """To within a reading or two: its own review once a second must add nothing."""
    sensors = {"counter": False, "shunt": True, "thermometer": True}
    core = bms_core(b"", 0, 0.0, battery={**BATTERY, **LIMITS}, sensors=sensors)
    silent = None in change.values()
    due_s = begins_s + amount(ROWS[name]["Trips at" if silent else "Delay"])
    for step in range(1, 1600):
        now = step / 40
        while core.wake_at <= now:
            core.tick(core.wake_at)
        seen = {"volts": 10, "amps": 0.0, "celsius": 44} | (change if now >= begins_s else {})
        if seen["volts"]:
            core.measured(Measurement(now, seen["amps"] / 40, seen["amps"], seen["volts"]), now)
        if seen["celsius"] and step % 40 == 0:
            core.temperature(seen["celsius"], now)
        effects = [each for each in core.drain() if getattr(each, "fault", None) == name]
        if tripped := [each.t_s for each in effects if each.level == "tripped"]:
            break
    assert tripped == [pytest.approx(due_s, abs=interval_s * (1 if interval_s == 1 else 2))]
