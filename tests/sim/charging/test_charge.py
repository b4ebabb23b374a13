import math

import numpy as np
import pytest

from amplease.base.schema import BadValueError, structure
from amplease.sim.cell import Cell, CellModel
from amplease.sim.charging import parts
from amplease.sim.charging.charge import charge
from amplease.sim.charging.settings import Approval, Battery, ChargingSystem, Management

REFERENCE = [
    (-5, 10, 20_520, 20, 0.63333),
    (20, 13, 15_785, 24.501, 0.48719),
    (10, 30, 7_380, 28.721, 0.49049),
    (30, 25, 8_532, 34.808, 0.57902),
    (20, 90, 6_939, 40.021, 0.65485),
    (36.5, 100, 7_588, 44.489, 0.71983),
    (38.5, 95, 28_631, 45.000, 0.88367),
    (40, 100, 32_400, 45.000, 1),
]
SAME_AS_A_CELL = {
    "voltage_v": 45,
    "capacity_ah": 60,
    "limits": {"voltage_v": [36, 56], "max_current_a": 100, "max_charge_current_a": 100},
    "thermal": {"heat_capacity_j_per_k": 18_000, "cooling_w_per_k": 1.25},
    "r0": {"ohm": [0.05]},
    "ocv": {"soc": [0, 1], "voltage_v": [40, 50]},
}


@pytest.mark.parametrize(("ambient_c", "available_a", "time_s", "peak_c", "criticality"), REFERENCE)
def test_the_reference_charges(ambient_c, available_a, time_s, peak_c, criticality):
    done = charge(ChargingSystem(ambient_c, available_a))
    assert done.time_s == pytest.approx(time_s, abs=2)
    assert done.peak_c == pytest.approx(peak_c, abs=0.01)
    assert done.criticality == pytest.approx(criticality, abs=0.0002)


@pytest.mark.parametrize(("ambient_c", "available_a", "time_s", "peak_c", "_"), REFERENCE)
def test_the_same_battery_as_a_cell_file_charges_alike(ambient_c, available_a, time_s, peak_c, _):
    cell = CellModel(structure(Cell, SAME_AS_A_CELL))
    done = charge(ChargingSystem(ambient_c, available_a), cell)
    assert done.time_s == pytest.approx(time_s, rel=0.003)
    assert done.peak_c == pytest.approx(peak_c, abs=0.03)


@pytest.mark.parametrize(
    ("which", "celsius", "volts"),
    [
        (parts.HOT, [44, 45, 41, 40, 44], [45] * 5),
        (parts.COLD, [-9, -10, -6, -5, -9], [45] * 5),
        (parts.HIGH, [20] * 5, [55, 56, 55, 54, 55]),
        (parts.LOW, [20] * 5, [37, 36, 37, 38, 37]),
    ],
)
def test_each_latch_holds_until_its_release(which, celsius, volts):
    controls = (tuple(vars(Approval()).values()), tuple(vars(Management()).values()), 100.0)
    latches, seen = 0, []
    for reading in np.array([[0.5] * 5, celsius, volts]).T:
        _, latches, _ = parts.first_change(controls, latches, 0.0, tuple(reading[:, None].copy()))
        seen.append(latches)
    assert seen == [0, which, which, 0, 0]


def test_a_frozen_battery_waits_until_the_air_has_warmed_it():
    done = charge(ChargingSystem(20, 20, start_c=-15))
    waited_s = 18_000 / 1.25 * math.log(35 / 25)
    assert done.time_s == pytest.approx(waited_s + 0.95 * 3 * 3600, abs=3)


def test_a_cold_battery_is_heated_at_30_amps():
    system = ChargingSystem(0, 100, start_c=0, battery=Battery(heat_capacity_j_per_k=1e9))
    assert charge(system).time_s == pytest.approx(0.95 * 2 * 3600, abs=2)


def test_the_voltage_latch_ends_a_charge_where_the_rested_voltage_meets_its_release():
    approval = Approval(high_trip_v=47, high_release_v=46.5)
    done = charge(ChargingSystem(20, 20, approval=approval, management=Management(slow_a=20)))
    assert (done.soc, done.criticality) == pytest.approx((0.65, 1), abs=0.001)


def test_a_flat_battery_is_never_charged():
    assert charge(ChargingSystem(battery=Battery(empty_v=35))).soc == 0


def test_a_release_beyond_its_trip_is_refused():
    with pytest.raises(BadValueError, match="hot_release_c: lies beyond"):
        Approval(hot_trip_c=39)
