from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

from amplease.base.errors import InputError
from amplease.host.data import Recording
from amplease.host.fit import FitOptions, fit_cell, ocv_from_slow_cycle, ocv_from_table, predict
from amplease.host.fit.estimation.solver import long_run_variance
from amplease.host.fit.estimation.unknowns import PRIORS
from amplease.host.fit.posing import pose
from amplease.sim.cell import CellModel, Conditions, load_cell
from tests.support.cells import (
    DIFFUSING,
    GASSING,
    OCV_V,
    PLAIN,
    RICH,
    SOC,
    TRUTH,
    plain_recording,
    pulses,
)

OCV = ocv_from_table(SOC, OCV_V)
KNOWN = FitOptions(capacity_ah=2.0, soc0=0.9, pairs=2, between="hold")
CONSTANT = replace(KNOWN, constant=True)
RICH_CELL = replace(RICH, capacity=None)


def values(fit):
    return {name: fit.estimates[name].value for name in TRUTH}


def rich_recording(seed, ambient_c, rows=4000, cell=RICH_CELL):
    model, time_s, current_a = CellModel(cell), np.arange(float(rows)), pulses(seed, rows)
    run = model.run(time_s, current_a, model.rested(1.0, ambient_c, 1.0), Conditions(ambient_c))
    noise_v = np.random.default_rng(seed).normal(0, 1e-3, rows)
    return Recording(time_s, current_a, run.voltage_v + noise_v, run.temperature_c)


@pytest.mark.parametrize(("options", "within"), [(CONSTANT, 0.02), (KNOWN, 0.1)])
def test_known_parameters_are_recovered(options, within):
    fit = fit_cell([plain_recording(0)], OCV, options)
    assert values(fit) == pytest.approx(TRUTH, rel=within)
    assert fit.rmse_v == pytest.approx(1e-3, rel=0.05)


def test_intervals_cover_the_truth_at_about_their_rate():
    fits = [fit_cell([plain_recording(seed, rows=1200)], OCV, CONSTANT) for seed in range(60)]
    held = [f.estimates[k].low <= v <= f.estimates[k].high for f in fits for k, v in TRUTH.items()]
    assert 0.9 <= np.mean(held) <= 0.99


def test_errors_that_last_count_as_fewer():
    errors = lfilter([1], [1, -0.9], np.random.default_rng(0).normal(size=100_000))
    assert long_run_variance(errors) == pytest.approx(1 / (1 - 0.9) ** 2, rel=0.1)


def test_capacity_and_each_start_are_found_when_not_given():
    tests = [plain_recording(1, soc0=0.85), plain_recording(2, soc0=0.3, mean_a=1.0)]
    fit = fit_cell(tests, OCV, FitOptions(pairs=2, constant=True, between="hold"))
    assert fit.cell.capacity_ah == pytest.approx(2.0, rel=0.003)
    assert [test.soc[0] for test in fit.tests] == pytest.approx([0.85, 0.3], abs=0.002)


def test_the_ocv_correction_does_not_stand_in_for_the_capacity():
    cell = load_cell("builtin:lg-m50")
    current_a = np.tile(np.repeat([0, -7.5, 0, -5, 0], [30, 10, 60, 340, 400]), 9)
    test = Recording(np.arange(float(len(current_a))), current_a)
    noise_v = np.random.default_rng(0).normal(0, 1e-3, len(current_a))
    test = replace(test, voltage_v=predict(cell, test).voltage_v + noise_v)
    ocv = ocv_from_table(cell.ocv.soc, cell.ocv.voltage_v)
    found = fit_cell([test], ocv, FitOptions(pairs=2)).estimates["capacity_ah"]
    assert 4.9 < found.low < 5.0 < found.high < 5.1


def test_a_cell_with_every_effect_is_predicted_at_a_temperature_between_its_tests():
    tests = [rich_recording(1, 5.0), rich_recording(2, 35.0), rich_recording(3, 12.0)]
    fit = fit_cell(tests, OCV, FitOptions(2.0, pairs=2, hysteresis=True))
    unseen = rich_recording(4, 22.0)
    assert predict(fit.cell, unseen).rmse_v < 2e-3
    thermal = fit.cell.thermal
    assert (thermal.heat_capacity_j_per_k, thermal.cooling_w_per_k) == pytest.approx(
        (40, 0.08), 0.1
    )
    blind = predict(fit.cell, replace(unseen, temperature_c=None), ambient_c=22.0)
    assert blind.temperature_c == pytest.approx(unseen.temperature_c, abs=0.5)


def test_diffusion_and_capacity_by_temperature_are_found():
    cell = replace(DIFFUSING, ocv=replace(DIFFUSING.ocv, at_surface=True))
    tests = [rich_recording(seed, c, cell=cell) for seed, c in ((1, 0.0), (2, 22.0), (3, 0.0))]
    unseen = rich_recording(4, 0.0, cell=cell)
    found, without = (
        fit_cell(tests, OCV, FitOptions(2.0, 1.0, n, hysteresis=True)) for n in (4, 3)
    )
    by_c, true = found.cell.capacity, DIFFUSING.capacity
    factors = np.interp(by_c.temperature_c, true.temperature_c, true.factor)
    assert by_c.factor == pytest.approx(factors, abs=0.015)
    assert sum(pair.soc_per_v * pair.ohm[0] for pair in found.cell.rc) == pytest.approx(0.02, 0.25)
    assert 1.5 * predict(found.cell, unseen).rmse_v < predict(without.cell, unseen).rmse_v


@pytest.mark.parametrize("constant", [True, False])
def test_a_logger_whose_voltage_is_late_does_not_hide_r0(constant):
    prompt = plain_recording(0)
    late_v = 0.2 * prompt.voltage_v + 0.8 * np.append(prompt.voltage_v[0], prompt.voltage_v[:-1])
    options = replace(KNOWN, pairs=3, constant=constant, between="linear")
    fit = fit_cell([replace(prompt, voltage_v=late_v)], OCV, options)
    assert fit.estimates["r0_ohm"].value == pytest.approx(0.03, rel=0.1)
    assert fit.cell.uncertainty.r0_scale < 0.2
    assert "a row after its current" in " ".join(fit.warnings)
    assert "a row after" not in " ".join(fit_cell([prompt], OCV, options).warnings)


@pytest.mark.parametrize("between", ["linear", "hold"])
def test_the_gradient_matches_finite_differences(between):
    slow = [  # So that the model takes one step for each row, as the gradient does.
        replace(r, time_s=r.time_s / 2, current_a=np.convolve(r.current_a, [0.01] * 100, "same"))
        for r in (rich_recording(1, 5.0), rich_recording(2, 35.0))
    ]
    slow = [replace(r, voltage_v=r.voltage_v - 0.45) for r in slow]  # They start half full.
    slow.append(replace(slow[1], current_a=-slow[1].current_a, voltage_v=7.5 - slow[1].voltage_v))
    ocv = replace(OCV, like=GASSING)
    problem = pose(slow, ocv, FitOptions(1.8, None, 4, between=between))
    kinds = {kind for kind, _ in problem.unknowns.places}
    assert kinds == set(PRIORS) - {"capacity", "slow_efficiency"}
    vector = problem.unknowns.first_guess.copy()
    for (kind, _), place in problem.unknowns.places.items():
        vector[place] += {"bend": 0.5, "charge_factor": 0.1, "tau_per_c": 0.01}.get(kind, 0.0)
        tilt = {"ohm": 1.0, "tau_s": 0.5, "per_c": -0.01}.get(kind, 0.0)
        vector[place] += tilt * np.linspace(1, 0, place.stop - place.start)
    errors_v = problem.errors_v(vector)
    gram, _ = problem.normal_equations(vector, errors_v)
    for name, place in problem.unknowns.places.items():
        step = np.zeros(len(vector))
        step[place] = 1e-7 * np.linspace(1, 2, place.stop - place.start)
        moved_v = problem.errors_v(vector + step) - errors_v
        pull = problem.normal_equations(vector, moved_v)[1]
        expected = pytest.approx([moved_v @ moved_v] * 2, 0.01, 0)
        assert (step @ gram @ step, step @ pull) == expected, name


def test_the_counter_carries_the_charge_across_a_gap_in_the_log():
    time_s, current_a = np.arange(6000.0), np.zeros(6000)
    current_a[:1000], current_a[1000:2500] = pulses(1, 1000, -0.5), -2.0
    current_a[5000:] = pulses(2, 1000, -0.5)
    current_a[990:1000] = 0
    whole = predict(PLAIN, Recording(time_s, current_a), 0.9, between="hold")
    logged = (time_s < 1000) | (time_s >= 5000)
    net_ah = np.r_[0, np.cumsum(current_a[:-1])] / 3600
    test = Recording(*(c[logged] for c in (time_s, current_a, whole.voltage_v)))
    counted = replace(test, net_ah=net_ah[logged])
    assert predict(PLAIN, counted, 0.9, between="hold").rmse_v < 1e-6
    fit = fit_cell([counted], OCV, CONSTANT)
    assert values(fit) == pytest.approx(TRUTH, rel=1e-3)
    assert "counter gave -0.8333 Ah" in fit.assumptions[0]
    assert "no charge counter" in fit_cell([test], OCV, CONSTANT).warnings[0]


def test_it_warns_where_the_data_say_nothing():
    fit = fit_cell([plain_recording(0, rows=400)], OCV, replace(KNOWN, pairs=4))
    warnings = " ".join(fit.warnings)
    for words in ("cover 82% to 9", "one temperature", "factor of two", "no thermal model"):
        assert words in warnings
    assert fit.cell.r0.ohm_sd[0] > 10 * min(fit.cell.r0.ohm_sd)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda r: {"current_a": 0 * r.current_a}, "no excitation"),
        (lambda r: {"current_a": 0 * r.current_a - 1}, "never changes"),
        (lambda r: {"voltage_v": 0 * r.voltage_v + 3.7}, "voltage does not"),
        (lambda r: {"voltage_v": 7.4 - r.voltage_v}, "voltage does not"),
        (lambda r: {"voltage_v": 4 * r.voltage_v}, "not of the same battery"),
        (lambda r: {"current_a": 1000 * r.current_a}, "current's unit"),
        (lambda r: {"temperature_c": 0 * r.time_s + 298}, "temperature_unit"),
    ],
)
def test_data_that_can_give_no_cell_are_refused(change, cause):
    recording = plain_recording(0)
    with pytest.raises(InputError, match=f"0.csv: .*{cause}"):
        fit_cell([replace(recording, **change(recording))], OCV, KNOWN)


@pytest.mark.parametrize("first", [-1, 1])
def test_a_slow_cycle_in_either_order_gives_the_ocv_and_capacity(first):
    time_s = np.arange(0, 150_000.0, 30)
    current_a = 0.1 * first * ((time_s > 0) & (time_s <= 72_000))
    current_a -= 0.1 * first * ((time_s > 75_000) & (time_s <= 147_000))
    voltage_v = predict(PLAIN, Recording(time_s, current_a), float(first < 0)).voltage_v
    curve = ocv_from_slow_cycle(Recording(time_s, current_a, voltage_v))
    assert curve.capacity_ah == pytest.approx(2.0)
    assert curve.voltage_v[1:-1] == pytest.approx(np.interp(curve.soc, SOC, OCV_V)[1:-1], abs=3e-3)
    assert not curve.warnings


def test_an_ocv_table_may_be_in_percent_and_from_full_down():
    curve = ocv_from_table(100 * np.array(SOC[::-1]), OCV_V[::-1])
    assert (*curve.soc, *curve.voltage_v) == pytest.approx((*SOC, *OCV_V))
    with pytest.raises(InputError, match="depth of discharge"):
        ocv_from_table(SOC, OCV_V[::-1])


def test_an_ocv_table_that_repeats_its_socs_is_averaged_with_a_warning():
    curve = ocv_from_table([0, 1, 0, 1], [3.0, 4.1, 3.1, 4.2])
    assert curve.voltage_v == pytest.approx([3.05, 4.15])
    assert ("up to 50 mV" in curve.warnings[0], OCV.warnings) == (True, ())
