"""How a fit checks itself, and what it makes of overcharge, wear and a slow cycle."""

import gc
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from amplease.cell.file import Charging, Ocv, Pair, Resistor
from amplease.host.data import Recording
from amplease.host.fit import FitOptions, fit_cell, ocv_from_slow_cycle, ocv_from_table, predict
from amplease.host.fit.review.playback import unphysical
from tests.support.cells import OCV_V, PLAIN, SOC, plain_recording, pulses

OCV = ocv_from_table(SOC, OCV_V)
CHECKED = FitOptions(2.0, 0.9, pairs=2, constant=True, between="hold", check=True)


def logged(cell, *steps, soc0=1.0, every_s=30):
    """Each step is a current and its hours."""
    current_a = np.concatenate([np.full(round(h * 3600 / every_s), float(a)) for a, h in steps])
    profile = Recording(every_s * np.arange(float(len(current_a))), current_a)
    noise_v = np.random.default_rng(len(current_a)).normal(0, 5e-4, len(current_a))
    return replace(profile, voltage_v=predict(cell, profile, soc0).voltage_v + noise_v)


def test_the_error_left_out_is_of_a_test_that_the_first_fit_never_saw():
    tests = [plain_recording(seed, mean_a=a) for seed, a in enumerate((-1.0, -1.5, -2.0))]
    off = sorted(tests, key=lambda test: abs(test.current_a).mean())[1]
    tests = [replace(t, voltage_v=t.voltage_v + 0.01 * (t is off)) for t in tests]
    fit = fit_cell(tests, OCV, CHECKED)
    assert fit.left_out.what == f"all of {off.source}"
    assert fit.left_out.rmse_v == pytest.approx(np.hypot(0.01, 0.001), rel=0.02)
    drop_v = np.concatenate([t.voltage_v - np.interp(t.soc, SOC, OCV_V) for t in fit.tests])
    assert fit.cell.uncertainty.r0_scale > 0.01 / np.sqrt(np.mean(drop_v**2))


def test_of_a_single_test_three_tenths_are_left_out():
    test = plain_recording(0)
    hidden = np.isin(np.arange(3000) // 300, (2, 5, 8))
    fit = fit_cell([replace(test, voltage_v=test.voltage_v + 0.02 * hidden)], OCV, CHECKED)
    assert fit.left_out.rmse_v == pytest.approx(0.02, rel=0.02)


@pytest.mark.parametrize(
    ("ohm", "findings"),
    [
        ((0.03, 0.03, 0.03), []),
        ((0.4, 0.03, 0.03), ["charge at 1 A, the voltage turns back"]),
        ((22.0, 0.1, 0.1), ["turns back", "V from the OCV at", "passes its limit of 4.25 V"]),
    ],
)
def test_playing_a_cell_shows_what_is_unphysical(ohm, findings):
    found = unphysical(replace(PLAIN, r0=Resistor(soc=(0.1, 0.2, 1.0), ohm=ohm)))
    assert bool(found) == bool(findings)
    assert [words for words in findings if words not in " ".join(found)] == []


def test_hysteresis_is_found_without_being_asked_for():
    ocv = Ocv(SOC, OCV_V, hysteresis_v=(0.02,), hysteresis_rate=25.0, hysteresis_taper=0.15)
    cell = replace(PLAIN, ocv=ocv)
    slow = logged(cell, (0, 1), (-0.1, 20), (0, 1), (0.1, 20), every_s=60)
    drive = Recording(np.arange(5000.0), pulses(1, 5000, -1.0))
    drive = replace(drive, voltage_v=predict(cell, drive).voltage_v)
    found = fit_cell([drive], ocv_from_slow_cycle(slow), FitOptions(pairs=2)).cell
    assert np.interp(0.6, found.ocv.soc, found.ocv.hysteresis_v) == pytest.approx(0.02, rel=0.1)
    assert predict(found, logged(cell, (0, 0.1), (1, 1), soc0=0.3), 0.3).rmse_v < 0.003


def test_float_efficiency_and_the_fall_of_capacity_with_current_are_found():
    gassing = Pair(soc=(0.7, 0.9, 1), ohm=(0.02, 2, 40), tau_s=(90,), bend_v=0.1, charge_only=True)
    cell = replace(
        PLAIN,
        rc=(Pair(ohm=(0.005,), tau_s=(1200.0,), soc_per_v=20.0), gassing),
        charging=Charging(0.92, 0.04),
        ocv=Ocv(SOC, OCV_V, at_surface=True),
    )
    recharge = (0, 1), (0.35, 4), (0.15, 4), (0.04, 6), (0, 1)
    test = logged(cell, (0, 0.2), (-1.5, 1.1), *recharge, (-0.4, 4.5), *recharge, (-0.8, 2))
    found = fit_cell([test], OCV, FitOptions(2.0, 1.0)).cell
    assert found.charging.efficiency == pytest.approx(0.92, abs=0.02)
    unseen = logged(cell, (0, 0.2), (-1.1, 1.55), (0, 2), (0.3, 6), (0.05, 20))
    assert predict(found, unseen).rmse_v < 0.02
    assert predict(found, unseen).soc[-1] == pytest.approx(1, abs=0.005)


@pytest.mark.parametrize(("left", "is_worn"), [(0.55, True), (1.0, False)])
def test_a_worn_cell_takes_its_capacity_from_its_discharges_and_not_the_new_cells(left, is_worn):
    new = ocv_from_slow_cycle(logged(PLAIN, (0, 1), (-0.1, 20), (0, 1), (0.1, 20), every_s=60))
    cycle = (0, 0.5), (-1, 1.99 * left), (0, 0.5), (0.5, 3.98 * left)
    fit = fit_cell(
        [logged(replace(PLAIN, capacity_ah=2 * left), *cycle * 3)], new, FitOptions(pairs=2)
    )
    assert fit.cell.capacity_ah == pytest.approx(2 * left, rel=0.02)
    assert ("worn" in " ".join(fit.warnings), len(fit.tests)) == (is_worn, 1)


def test_a_slow_charge_that_a_sensor_undercounts_still_meets_its_discharge():
    slow = logged(PLAIN, (0, 1), (-0.1, 20), (0, 1), (0.1, 20), (0, 1), every_s=60)
    curve = ocv_from_slow_cycle(replace(slow, current_a=slow.current_a.clip(max=0.088)))
    assert curve.voltage_v[1:-1] == pytest.approx(np.interp(curve.soc, SOC, OCV_V)[1:-1], abs=4e-3)


def test_the_slopes_of_one_iteration_are_freed_before_the_next():
    test, options = plain_recording(0), FitOptions(2.0, 0.9, check=False)
    fit_cell([test], OCV, options)  # Compiles.
    gc.disable()
    tracemalloc.start()
    try:
        fit_cell([test], OCV, options)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
        gc.enable()
    assert peak < 3 * 3000 * 200 * 8  # Under 200 unknowns.
