from dataclasses import replace

import numpy as np
import pytest

from amplease.base.errors import InputError
from amplease.base.ranges import Range
from amplease.base.toml_file import read_toml
from amplease.cell.file import load_cell, save_cell
from amplease.cell.limits.from_tests import combined, range_of_test
from amplease.cell.limits.ratings import ChargeByTemperature, FullCharge, Pulse
from tests.support.cells import PLAIN

BY_TEMPERATURE = ChargeByTemperature((0.0, 10.0, 40.0), (0.2, 2.0, 1.0))


def range_of(time_s, current_a, celsius=25.0, **options):
    celsius = np.broadcast_to(celsius, len(time_s))
    return range_of_test(time_s, current_a, [3.0, 4.0], celsius, [0.2, 1.01], **options)


RATED = replace(
    PLAIN,
    limits=replace(PLAIN.limits, pulse=Pulse(50.0, 10.0), charge_by_temperature=BY_TEMPERATURE),
    full_charge=FullCharge(4.2, 0.1, 4.1, -0.003),
    tested=range_of([0, 10, 10, 3000], [-8, -8, -1, -1]),
)


def test_a_cell_is_saved_in_the_oldest_version_that_holds_it(tmp_path):
    path = tmp_path / "cell.toml"
    for cell, version in (PLAIN, 1), (RATED, 2), (replace(PLAIN, limits=RATED.limits), 2):
        save_cell(path, cell)
        assert (path.read_text().splitlines()[0], load_cell(path)) == (f"version = {version}", cell)
    with pytest.raises(InputError, match="is 2, and this amplease reads version 1"):
        read_toml(path)


def test_a_pack_scales_the_ratings_and_the_tested_range():
    pack = replace(RATED, series=4, parallel=3).pack
    assert pack.limits.pulse == Pulse(150, 10)
    assert pack.limits.charge_by_temperature.current_a == pytest.approx((0.6, 6, 3))
    assert vars(pack.full_charge) == pytest.approx(vars(FullCharge(16.8, 0.3, 16.4, -0.012)))
    assert (pack.tested.voltage_v, pack.tested.discharge[0].held_for(10)) == ((12, 16), 24)


@pytest.mark.parametrize(
    ("among_c", "amps", "range_c"),
    [
        ((-1, 20), 0, (-np.inf, np.inf)),
        ((0, 20), 0.2, (0, np.inf)),
        ((10, 39), 3, (10, 40)),
        ((20, 40), 1, (10, np.inf)),
    ],
)
def test_the_charge_rating_over_a_range_of_temperature_is_its_least(among_c, amps, range_c):
    assert BY_TEMPERATURE.within(3.0, Range(*among_c)) == (amps, range_c)


def test_a_pulse_is_told_from_a_sustained_current():
    tested = range_of([0, 1, 3401, 3402, 9000], [9, -2, -30, 0, 0], hold=True)
    (charge,), (discharge,) = tested.charge, tested.discharge
    assert (charge.held_for(1), charge.held_for(258)) == pytest.approx((9, 9 / 258))
    assert (charge.moving(0.1), tested.soc) == (0, (0.2, 1))
    assert discharge.held_for(1) == 30
    assert discharge.moving(1.5) == pytest.approx(2, rel=0.03)
    assert tested.continuous_a(charging=False) == pytest.approx(2 + 28 / 600, rel=0.03)


def test_held_currents_agree_with_every_window_of_a_random_drive():
    current_a = np.random.default_rng(0).normal(-1, 3, 400).repeat(10)
    (held,) = range_of(np.arange(4000), current_a, hold=True).discharge
    for seconds in (1, 10, 100, 1000):
        means = np.convolve(-current_a[:-1], np.ones(seconds) / seconds, "valid")
        assert held.held_for(seconds) == pytest.approx(means.max(), rel=0.06)


def test_a_current_counts_at_the_temperature_at_which_it_flowed():
    day = range_of([0, 5000, 5000, 9000], [0.1, 0.1, 3, 3], [2, 2, 30, 30])
    both = combined([day, range_of([0, 2000], [1, 1], 35.0), range_of([0, 900], [-1, -1], -5.0)])
    assert [(held.from_c, round(held.held_for(60))) for held in both.charge] == [(2, 0), (27, 3)]
    assert (both.temperature_c, len(both.discharge)) == ((-5, 35), 1)
