from dataclasses import replace

import numpy as np
import pytest

from amplease.base.errors import InputError
from amplease.base.ranges import Range
from amplease.cell.file import Cell, CellLimits, Ocv, Resistor, Thermal
from amplease.host.doe.limit_guard import Guard, current_range_a
from amplease.host.doe.population import random_cell

HOUR_S = 3600.0
RESISTOR = Cell(
    voltage_v=3.5,
    capacity_ah=1.0,
    limits=CellLimits(Range(3.0, 4.0), 10.0, 10.0),
    r0=Resistor(ohm=(0.1,)),
    ocv=Ocv((0.0, 1.0), (3.4, 3.8)),
)


@pytest.mark.parametrize(("wanted_a", "room_v"), [(-6.0, -0.59), (6.0, 0.39)])
def test_the_voltage_holds_at_half_as_much_resistance_again(wanted_a, room_v):
    (allowed_a,) = Guard([RESISTOR], HOUR_S, 25, soc=0.5).hold(wanted_a, 1e-3)
    assert 0 <= abs(room_v / 0.15) - abs(allowed_a) <= 6 / 32


def test_a_safe_current_passes_and_one_beyond_the_rating_is_clipped():
    cell = replace(RESISTOR, limits=replace(RESISTOR.limits, max_current_a=2.0))
    assert Guard([cell] * 2, HOUR_S, 25, soc=0.5).hold([-1.25, -3], 1).tolist() == [-1.25, -2]


def test_a_cell_of_less_capacity_is_not_emptied_and_a_full_one_is_not_charged():
    guard = Guard([RESISTOR], HOUR_S, 25)
    assert guard.hold(1.0, 1) == 0
    drawn_ah = -sum(guard.hold(-1.0, 60)[0] for _ in range(70)) / 60
    assert drawn_ah == pytest.approx(0.95 * 0.995, abs=1e-3)


def test_a_cell_with_no_cooling_gets_no_more_heat_than_it_can_hold():
    cell = replace(RESISTOR, capacity_ah=100.0, thermal=Thermal(10.0, 0.0))
    guard = Guard([cell], 100, 25)
    heat_j = sum(0.15 * guard.hold(-3.0, 10)[0] ** 2 * 10 for _ in range(40))
    assert 0.99 < heat_j / (10 * (59 - 25)) <= 1


def test_a_cell_with_no_cooling_spreads_its_heat_over_the_test():
    cell = replace(RESISTOR, thermal=Thermal(10.0, 0.0))
    steady_a = np.sqrt(10 * 34 / HOUR_S / 0.15)
    assert current_range_a(cell, HOUR_S, 25) == pytest.approx((-1.5 * steady_a, 1.5 * steady_a))


@pytest.mark.parametrize("ambient_c", [-5, 50])
def test_no_charge_outside_the_charging_temperatures(ambient_c):
    assert Guard([RESISTOR] * 2, HOUR_S, ambient_c, 0.5).hold([1, -1], 1).tolist() == [0, -1]


def test_an_ambient_beyond_the_limits_is_refused():
    with pytest.raises(InputError, match="-20 to 60"):
        Guard([RESISTOR], HOUR_S, 60)


def test_a_batch_is_guarded_as_each_cell_alone():
    rng = np.random.default_rng(0)
    cells, socs = [random_cell(rng) for _ in range(4)], [1.0, 0.9, 0.1, 0.07]
    batch = Guard(cells, HOUR_S, 25, socs)
    alone = [Guard([cell], HOUR_S, 25, soc) for cell, soc in zip(cells, socs, strict=True)]
    for wanted_a in rng.uniform(-1, 1, (20, 4)) * batch.discharge_a:
        each = [guard.hold(a, 90)[0] for guard, a in zip(alone, wanted_a, strict=True)]
        assert batch.hold(wanted_a, 90).tolist() == each
