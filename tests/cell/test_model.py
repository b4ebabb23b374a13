from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from amplease.base.errors import InputError
from amplease.base.ranges import Range
from amplease.cell import kernel
from amplease.cell.equations import Equations
from amplease.cell.file import Charging, Ocv, Pair, Resistor, Thermal
from amplease.cell.model import ARRAYS
from amplease.sim.cell import CellModel, Conditions, load_cell
from tests.support.cells import DIFFUSING, GASSING, PLAIN, RICH, plain_voltage_v, pulses

FLAT = replace(PLAIN, rc=(), ocv=Ocv((0.0, 1.0), (3.7, 3.7)))


def run(cell, time_s, demand, soc=0.9, celsius=25.0, **options):
    model = CellModel(cell)
    return model.run(time_s, demand, model.rested(soc, celsius), Conditions(celsius), **options)


def test_held_currents_match_a_textbook_filter_exactly():
    current_a = pulses(0)
    found = run(PLAIN, np.arange(len(current_a)), current_a, between="hold")
    assert found.voltage_v == pytest.approx(plain_voltage_v(current_a, 0.9), abs=1e-11)


@pytest.mark.parametrize("span_s", [1e-3, 0.7, 50.0, 900.0])
def test_a_ramp_of_any_length_matches_the_closed_form(span_s):
    found = run(PLAIN, [0, span_s], [0, -4.0])
    expected_v = [
        -4 / span_s * ohm * (span_s + tau_s * np.expm1(-span_s / tau_s))
        for ohm, tau_s in ((0.015, 8.0), (0.02, 120.0))
    ]
    assert found.end.pair_v == pytest.approx(expected_v, abs=1e-12)
    assert found.soc[-1] == pytest.approx(0.9 - 2 * span_s / 7200, abs=1e-12)


def test_a_repeated_time_is_a_step_with_its_ohmic_drop():
    found = run(PLAIN, [0, 5, 5], [0, 0, 2.0], soc=0.5)
    assert found.voltage_v == pytest.approx([3.7, 3.7, 3.76])


@pytest.mark.parametrize("cell", [RICH, DIFFUSING, GASSING])
def test_every_effect_at_once_matches_a_general_integrator(cell):
    time_s, current_a = [0, 40, 41, 300, 700, 1500], [0, -8, 4, 1, -6, -0.5]
    equations, conditions = Equations(cell, ARRAYS), Conditions(10.0, 1.2, 0.9, 0.95, 1.3)
    model = CellModel(cell)
    start = model.rested(0.9, 12.0)
    exact = solve_ivp(
        lambda t, state: equations.rates(state, np.interp(t, time_s, current_a), conditions),
        (0, 1500), start.values, t_eval=time_s, rtol=1e-9, atol=1e-11,
    ).y  # fmt: skip
    found = model.run(time_s, current_a, start, conditions)
    expected_v = equations.voltage_v(exact, np.array(current_a), conditions)
    assert found.voltage_v == pytest.approx(expected_v, abs=1e-4)
    assert found.temperature_c == pytest.approx(exact[1], abs=0.005)


def test_diffusion_reads_the_resistance_ahead_of_the_soc():
    pair = Pair(ohm=(0.004,), tau_s=(60.0,), soc_per_v=5.0)
    cell = replace(FLAT, r0=Resistor(soc=(0.0, 1.0), ohm=(0.1, 0.02)), rc=(pair,))
    time_s = np.array([0, 30, 400])
    pair_v = 4 * 0.004 * np.expm1(-time_s / 60)
    surface = 0.9 - 4 * time_s / 7200 + 5 * pair_v
    expected_v = 3.7 + pair_v - 4 * (0.1 - 0.08 * surface)
    assert run(cell, time_s, [-4] * 3).voltage_v == pytest.approx(expected_v, abs=1e-6)


def test_capacity_falls_with_current_as_in_the_kinetic_battery_model():
    pair = Pair(ohm=(1e-6,), tau_s=(600.0,), soc_per_v=1e5)  # Runs ahead by 0.1 for each amp.
    ocv = Ocv((0.0, 1.0), (3.0, 4.0), at_surface=True)
    cell = replace(PLAIN, r0=Resistor(ohm=(1e-9,)), rc=(pair,), ocv=ocv)
    for amps in (0.2, 2.0):
        stop_s = run(cell, [0, 1e5], [-amps] * 2, soc=1.0, stop_at_limits=True).time_s[-1]
        unavailable_ah = 2.0 * 0.1 * amps * -np.expm1(-stop_s / 600)
        assert amps * stop_s / 3600 == pytest.approx(2.0 - unavailable_ah, abs=1e-4)


def test_on_float_the_count_stops_at_full_and_the_voltage_follows_tafel():
    gassing = Pair(ohm=(50.0,), tau_s=(10.0,), bend_v=0.05, charge_only=True)
    cell = replace(FLAT, r0=Resistor(ohm=(1e-9,)), rc=(gassing,), charging=Charging(0.9, 0.02))
    time_s, current_a = [0, 7200, 1e6, 1e6, 2e6, 2e6, 2e6 + 720], [0.1] * 3 + [0.01] * 2 + [-1] * 2
    found = run(cell, time_s, current_a, soc=0.2)
    assert found.soc[1:] == pytest.approx([0.29, 1, 1, 1, 1, 0.9])
    assert found.voltage_v[2] - found.voltage_v[4] == pytest.approx(0.05 * np.log(10), rel=0.002)
    assert found.voltage_v[-1] == pytest.approx(3.7)


def test_with_a_taper_braking_does_not_undo_the_hysteresis_of_a_discharge():
    current_a = np.tile([-2.0, 1.2], 400)  # Without a taper it settles at net over throughput.
    for taper, settled in ((None, -0.25), (0.1, -1 - 0.1 * np.log(1 - 0.6))):
        ocv = replace(FLAT.ocv, hysteresis_v=(0.02,), hysteresis_rate=200.0, hysteresis_taper=taper)
        found = run(replace(FLAT, ocv=ocv), np.arange(800), current_a, between="hold")
        assert found.end.values[2] == pytest.approx(settled, abs=0.035)


def test_the_26_ah_case_follows_its_published_laws():
    def rates(_, state):
        celsius, pair_v = state
        ohm, farads = 0.001 * np.exp(-0.025 * (celsius - 20)), 3e4 * np.exp(0.01 * (celsius - 20))
        return [1.2 * ohm * 78**2 / 260 + 1e-5 * (20 - celsius), (78 - pair_v / ohm) / farads]

    exact = solve_ivp(rates, (0, 960), [20, 0], rtol=1e-11, atol=1e-13).y[:, -1]
    model = CellModel(load_cell("builtin:xecm-26ah"))
    end, _ = model.step(model.rested(0.15, 20), 78, 960, Conditions(20, r0_scale=1.2))
    assert (end.soc, end.temperature_c, *end.pair_v) == pytest.approx((0.95, *exact), rel=1e-5)


def test_heating_and_cooling_match_the_closed_form():
    found = run(replace(FLAT, thermal=Thermal(40.0, 0.1)), [0, 600, 600, 5000], [-4, -4, 0, 0])
    rise_c = 0.03 * 16 / 0.1 * -np.expm1(-600 / 400)
    assert found.temperature_c - 25 == pytest.approx([0, rise_c, rise_c, rise_c * np.exp(-11)])
    assert found.temperature_range_c == pytest.approx([25, 25 + rise_c])


def test_a_measured_temperature_replaces_the_thermal_model():
    cell = replace(RICH, rc=(), r0=replace(PLAIN.r0, per_c=(-0.02,)), ocv=FLAT.ocv)
    found = run(cell, [0, 9, 9], [-1, -1, -1], temperature_c=[25, 0, 45])
    factors = np.exp(-0.02 * 298.15**2 * (1 / 298.15 - 1 / np.array([298.15, 273.15, 318.15])))
    assert found.voltage_v == pytest.approx(3.7 - 0.03 * factors)


def test_a_pack_is_its_cells_wired_together():
    time_s, current_a = np.arange(500), pulses(1, 500)
    one = run(DIFFUSING, time_s, current_a)
    pack = run(replace(DIFFUSING, series=4, parallel=3), time_s, 3 * current_a)
    assert pack.voltage_v == pytest.approx(4 * one.voltage_v, rel=1e-6)
    assert pack.temperature_c == pytest.approx(one.temperature_c, rel=1e-6)


@pytest.mark.parametrize(
    ("cell", "current_a", "why", "stop_s"),
    [
        (replace(PLAIN, rc=()), -2.0, "voltage", (0.9 - 0.01) * 3600),
        (FLAT, 2.0, "soc", 360.0),
        (replace(FLAT, thermal=Thermal(3.0, 0.0)), -10.0, "temperature", 35.0),
        (replace(FLAT, thermal=Thermal(3.0, 0.0)), 5.0, "temperature", 80.0),
    ],
)
def test_it_stops_at_the_instant_of_a_limit(cell, current_a, why, stop_s):
    found = run(cell, [0, 10, 1e6, 2e6], [current_a] * 4, stop_at_limits=True)
    assert found.stopped == why
    assert found.time_s == pytest.approx([0, 10, stop_s], rel=1e-6)


def test_an_empty_cell_may_still_be_charged():
    found = run(PLAIN, [0, 100, 100], [1, 1, -50], soc=0.0, stop_at_limits=True)
    assert (found.stopped, found.time_s.tolist()) == ("voltage", [0, 100, 100])


def test_constant_power_matches_a_general_integrator():
    def current_a(state):
        behind_v = np.interp(state[0], PLAIN.ocv.soc, PLAIN.ocv.voltage_v) + state[1:].sum()
        return (np.sqrt(behind_v**2 - 4 * 0.03 * 20) - behind_v) / 0.06

    def rates(_, y):
        return current_a(y) * np.array([1 / 7200, 0.015 / 8, 0.02 / 120]) - y / [np.inf, 8, 120]

    exact = solve_ivp(rates, (0, 600), [0.9, 0, 0], rtol=1e-10, atol=1e-12).y[:, -1]
    found = run(PLAIN, [0, 600], [-20, -20], unit="W")
    assert found.current_a * found.voltage_v == pytest.approx([-20, -20])
    assert (found.soc[-1], found.current_a[-1]) == pytest.approx((exact[0], current_a(exact)), 1e-5)


def test_more_power_than_the_cell_has_stops_the_run():
    found = run(replace(FLAT, capacity_ah=100.0), [0, 200], [0, -200], unit="W")
    assert found.stopped == "power"
    assert found.time_s[-1] == pytest.approx(3.7**2 / (4 * 0.03), rel=1e-6)


def test_a_batch_across_threads_gives_what_each_cell_gives_alone():
    scales, current_a = np.linspace(0.5, 1.5, 200), pulses(2, 400)
    model = CellModel(RICH)
    batch = model.run(np.arange(400), current_a, model.rested(0.7), Conditions(r0_scale=scales))
    for n in (0, 77, 199):
        cell = replace(RICH, r0=replace(RICH.r0, ohm=tuple(scales[n] * np.array(RICH.r0.ohm))))
        alone = run(cell, np.arange(400), current_a, soc=0.7)
        assert batch.voltage_v[n] == pytest.approx(alone.voltage_v, abs=1e-9)


@pytest.mark.parametrize("between", ["linear", "hold"])
@pytest.mark.parametrize("measured", [False, True])
def test_the_lean_path_gives_what_the_kernel_gives(between, measured):
    straight = {"bend_v": None, "charge_factor": 1.0}
    cell = replace(
        RICH,
        capacity=None,
        r0=replace(RICH.r0, **straight),
        rc=tuple(replace(pair, **straight) for pair in RICH.rc),
        ocv=replace(RICH.ocv, hysteresis_v=(0.0,)),
        limits=replace(RICH.limits, voltage_v=Range(0, 9)),
    )
    time_s, model = np.cumsum(np.random.default_rng(0).choice([0, 0.2, 1], 3000)), CellModel(cell)
    current_a = pulses(3) * np.array([[1.0], [0.5], [4.0], [0.1]])  # The third needs sub-steps.
    current_a[2, 300:] = 0
    celsius = 20 + 5 * np.sin(time_s / 200) if measured else None
    start, varied = model.rested(0.85, 15.0), Conditions(10.0, 1.2, 0.9, 0.95, 1.3)
    start.pair_v[:] = -0.01
    given = {"between": between, "temperature_c": celsius}
    with patch.object(kernel, "drive_cells", wraps=kernel.drive_cells) as full:
        found = model.run(time_s, current_a, start, varied, **given)
    assert full.call_args.args[-2:] == (2, 4)
    expected = model.run(time_s, current_a, start, varied, stop_at_limits=True, **given)
    for name in ("time_s", "current_a", "voltage_v", "soc", "voltage_range_v", "soc_range"):
        assert abs(getattr(found, name) - getattr(expected, name)).max() < 2e-5, name
    assert found.temperature_range_c == pytest.approx(expected.temperature_range_c, abs=1e-3)
    assert found.end.values == pytest.approx(expected.end.values, rel=1e-4, abs=1e-5)


def test_a_batch_has_no_values_after_a_cell_stops():
    found = run(FLAT, [0, 100, 500, 600], [[2.0] * 4, [0.1] * 4], stop_at_limits=True)
    expected_s = [[0, 100, 360, np.nan], [0, 100, 500, 600]]
    assert found.time_s == pytest.approx(np.array(expected_s), nan_ok=True)


def test_unlike_cells_step_side_by_side():
    cells = [RICH, FLAT, load_cell("builtin:nimh-4s"), replace(PLAIN, rc=PLAIN.rc * 3)]
    model, currents_a = CellModel(cells), [-3.0, 1.0, -0.5, 2.0]
    state = model.rested(0.6)
    for _ in range(20):
        state, voltage_v = model.step(state, currents_a, 5.0)
    alone = [run(c, [0, 100], [a, a], soc=0.6) for c, a in zip(cells, currents_a, strict=True)]
    assert voltage_v == pytest.approx([each.voltage_v[-1] for each in alone], abs=2e-5)


def test_a_very_fast_pair_and_a_very_long_rest_stay_exact():
    cell = replace(FLAT, rc=(Pair(ohm=(0.01,), tau_s=(1e-6,)),))
    found = run(cell, [0, 10, 10, 1e9], [-1, -1, 0, 0])
    assert found.voltage_v == pytest.approx([3.67, 3.66, 3.69, 3.7])


@pytest.mark.parametrize(
    ("time_s", "demand", "cause"),
    [
        ([0, 2, 1], [0, 0, 0], "must not fall"),
        ([0, 1], [0, np.nan], "finite"),
        ([0, 1], [0], "a demand for each time"),
        ([], [], "at least one row"),
        ([0, 1], np.zeros((3, 2)), "one value for each cell"),
        ([0, 1], np.zeros((0, 2)), "one value for each cell"),
    ],
)
def test_a_bad_profile_is_refused(time_s, demand, cause):
    with pytest.raises(InputError, match=cause):
        run(PLAIN, time_s, demand, soc=[0.5, 0.6])
