"""Fits to real LFP, lead-acid and worn cells, judged on recordings that they never saw."""

from functools import cache

import numpy as np
import pytest

from amplease.cell.file import load_cell
from amplease.host.data import read_recording
from amplease.host.fit import FitOptions, fit_cell, ocv_from_slow_cycle, predict
from amplease.host.fit.prepared_test import excerpt

read = cache(read_recording)
UNCHECKED = FitOptions(check=False)


def rms(errors):
    return np.sqrt(np.mean(errors**2))


@cache
def first_half_fitted(folder, test, slow):
    log = read(folder / "lfp" / f"a123_{test}.csv")
    half = len(log.time_s) // 2
    ocv = ocv_from_slow_cycle(read(folder / "lfp" / f"a123_{slow}.csv"))
    found = predict(fit_cell([excerpt(log, slice(half))], ocv, UNCHECKED).cell, log)
    return found.soc[half:], found.error_v[half:]


def test_an_lfp_cell_fitted_to_a_drive_predicts_a_charge_and_its_slow_cycle(real_data):
    drive, slow, charge = (
        read(real_data / "lfp" / f"a123_26650_{name}_25c.csv")
        for name in ("drive", "slow", "charge")
    )
    fit = fit_cell([drive], ocv_from_slow_cycle(slow))
    cell, charged = fit.cell, predict(fit.cell, charge, 0.0)
    assert rms(charged.error_v[(charged.soc > 0.05) & (charged.soc < 0.93)]) < 0.04
    assert charged.voltage_v.max() < 3.7
    assert predict(cell, slow).rmse_v < 0.025
    assert max(max(pair.ohm) for pair in cell.rc) < 0.25
    gap_v = np.interp(np.linspace(0.2, 0.8, 13), cell.ocv.soc, cell.ocv.hysteresis_v)
    assert (
        0.012 < gap_v.mean() < 0.023
    )  # The slow cycle's branches are 14 to 23 mV from the middle.
    assert (fit.unphysical, fit.left_out.rmse_v < 0.012) == ((), True)
    assert cell.limits.max_current_a == pytest.approx(2.06, abs=0.01)  # The drive peaks at 10 A.
    assert cell.tested.continuous_a(charging=True) < 0.5


HALVES = [("26650_drive_5c", "26650_slow_25c"), ("18650_dst_20c", "18650_slow_charge_20c")]


@pytest.mark.parametrize(("test", "slow"), HALVES)
def test_half_an_lfp_log_predicts_the_rest_above_a_fifth_of_charge(real_data, test, slow):
    soc, error_v = first_half_fitted(real_data, test, slow)
    assert rms(error_v[soc > 0.2]) < 0.012


@pytest.mark.xfail(strict=True, reason="the first half cannot tell where the count reaches empty")
@pytest.mark.parametrize(("test", "slow"), HALVES)
def test_half_an_lfp_log_predicts_the_rest_to_its_end(real_data, test, slow):
    assert rms(first_half_fitted(real_data, test, slow)[1]) < 0.012


@cache
def drive_between_climates(folder):
    cold, mild, hot = (read(folder / "lfp" / f"a123_26650_drive_{c}c.csv") for c in (5, 25, 45))
    ocv = ocv_from_slow_cycle(read(folder / "lfp" / "a123_26650_slow_25c.csv"))
    return predict(fit_cell([cold, hot], ocv, UNCHECKED).cell, mild)


def test_an_lfp_drive_is_predicted_between_two_temperatures_above_a_tenth_of_charge(real_data):
    found = drive_between_climates(real_data)
    assert rms(found.error_v[found.soc > 0.1]) < 0.012


@pytest.mark.xfail(strict=True, reason="the drives reach empty at counts nearly 2 % apart")
def test_an_lfp_drive_is_predicted_between_two_temperatures_to_its_end(real_data):
    assert drive_between_climates(real_data).rmse_v < 0.012


@pytest.mark.parametrize("left_out", ["0_5a", "1a", "2a", "3a"])
def test_lead_acid_discharges_fit_as_logged(amplease, real_data, tmp_path, left_out):
    paths = {n: real_data / "lead_acid" / f"discharge_{n}.csv" for n in ("0_5a", "1a", "2a", "3a")}
    unseen = read(paths.pop(left_out))
    assert amplease("cell", "fit", *paths.values(), "-o", tmp_path / "c.toml").code == 0
    error_v = predict(load_cell(tmp_path / "c.toml"), unseen).error_v
    assert rms(error_v[unseen.voltage_v > 11.3]) < 0.08


def test_ten_days_of_lead_acid_give_a_cell_that_floats(amplease, real_data, tmp_path):
    path = real_data / "lead_acid" / "ten_days.csv"
    assert amplease("cell", "fit", path, "-o", tmp_path / "c.toml").code == 0
    log = read(path)
    found = predict(load_cell(tmp_path / "c.toml"), log)
    floating = (log.time_s > 190 * 3600) & (log.time_s < 198 * 3600)  # At 13.7 V, 12 Ah past full.
    assert found.soc[floating] == pytest.approx(1, abs=0.01)
    assert abs(found.error_v[floating].mean()) < 0.2
    assert found.rmse_v < 0.15
    assert load_cell(tmp_path / "c.toml").limits.voltage_v == pytest.approx((10.5, 14.5), abs=0.15)


def test_the_lead_acid_preset_lends_its_float_to_a_battery_that_was_only_discharged(
    amplease, real_data, tmp_path
):
    paths = [real_data / "lead_acid" / f"discharge_{n}.csv" for n in ("1a", "3a")]
    ran = amplease("cell", "fit", *paths, "--ocv", "builtin:lead-acid", "-o", tmp_path / "c.toml")
    assert "6 of these in series" in ran.out
    found = predict(load_cell(tmp_path / "c.toml"), read(real_data / "lead_acid" / "ten_days.csv"))
    assert (found.soc.max() < 1.001, found.rmse_v < 0.3) == (True, True)


def test_a_worn_cell_has_the_capacity_that_it_delivers(amplease, real_data, tmp_path):
    worn, new = (real_data / "aged_cell" / f"{name}.xlsx" for name in ("worn", "new"))
    ran = amplease("cell", "fit", worn, "--ocv", new, "-o", tmp_path / "c.toml", "--json")
    assert 0.85 * 0.606 < ran.json["capacity_ah"] < 1.15 * 0.491  # The cycler's first and last.
    assert len(ran.json["tests"]) == 1
    assert "taken to be worn" in " ".join(ran.json["warnings"])
    assert load_cell(tmp_path / "c.toml").uncertainty.capacity_scale > 0.05


@cache
def panasonic(folder):
    data = folder / "panasonic_18650pf"
    tests = [read(data / f"25c_{n}.mat") for n in ("hppc", "cycle_1", "cycle_2", "cycle_3")]
    cell = fit_cell(tests, ocv_from_slow_cycle(read(data / "25c_ocv_c20.mat"))).cell
    return cell, predict(cell, read(data / "25c_us06.mat"))


def test_the_panasonic_cell_is_predicted_on_a_cycle_it_never_saw(real_data):
    cell, us06 = panasonic(real_data)
    assert cell.capacity_ah == pytest.approx(2.997, abs=0.005)  # The cycler's counter.
    # The pulses drop by 25 mΩ within 0.1 s, and by 5 more in the next.
    assert np.interp(0.5, cell.r0.soc, cell.r0.ohm) == pytest.approx(0.021, abs=0.003)
    assert cell.uncertainty.r0_scale < 0.2
    assert us06.rmse_v < 0.0148
    steady = abs(np.diff(us06.recording.current_a, prepend=0)) < 0.5
    assert rms(us06.error_v[steady]) < 0.012


@pytest.mark.xfail(strict=True, reason="the logger's voltage is a row late, which alone is 11 mV")
def test_us06_is_within_12_mv_over_every_row(real_data):
    assert panasonic(real_data)[1].rmse_v < 0.012
