"""Loggers that write on events: rows a little out of order, stale voltages, lone temperatures."""

import csv
from datetime import datetime

import numpy as np
import pytest

from amplease.base.errors import InputError
from amplease.host.data import ReadOptions, read_recording

HEADER = "time_s,current_a,voltage_v"


@pytest.fixture
def read(tmp_path):
    def reading(rows, header=HEADER, **options):
        lines = [header, *(",".join(map(str, row)) for row in rows)]
        (tmp_path / "log.csv").write_text("\n".join(lines))
        return read_recording(tmp_path / "log.csv", ReadOptions(**options))

    return reading


def steady(start_s, amps, volts, slope_v=0.0):
    return [(start_s + 60 * n, amps, round(volts + slope_v * n, 4)) for n in range(6)]


REST, LOAD = steady(0, 0, 12.9), steady(390, -3, 12.5, -0.002)


@pytest.mark.parametrize("order", [1, -1])
def test_rows_a_little_out_of_order_are_sorted(read, order):
    recording = read([*REST, (330.2, -3, 12.5), (330, 0, 12.9), *LOAD][::order])
    assert recording.time_s[5:9].tolist() == [300, 330, 330.2, 390]
    assert recording.current_a[5:9].tolist() == [0, 0, -3, -3]


def test_a_late_row_at_a_change_of_mode_is_no_restart_of_the_clock(read):
    rows = [(*row, "rest") for row in [*REST, (330.2, 0, 12.9)]]
    rows += [(*row, "discharge") for row in [(330, -3, 12.5), *LOAD]]
    assert read(rows, "time,current_a,voltage_v,mode").time_s[-1] == 690


def test_a_row_that_is_far_out_of_order_is_still_refused(read):
    with pytest.raises(InputError, match="goes back, from 300 s to 290 s"):
        read([*REST, (290, 0, 12.9), *LOAD])


@pytest.mark.parametrize("logged_v", [12.9, 12.75])
def test_a_burst_of_rows_with_one_voltage_takes_the_readings_on_each_side(read, logged_v):
    rows = [*REST, (330, 0, logged_v), (330.1, -3, logged_v), (330.2, -3, logged_v), *LOAD]
    assert read(rows).voltage_v[5:10].tolist() == [12.9, 12.9, 12.5, 12.5, 12.5]
    assert read(rows, stale_voltage="keep").voltage_v[7] == logged_v


def test_a_true_cut_off_voltage_is_kept_before_a_stale_one(read):
    rows = [*steady(0, -3, 11.0, -0.002), (330, -3, 10.5), (330, 0, 10.5), *steady(390, 0, 11.3)]
    assert read(rows).voltage_v[6:8].tolist() == [10.5, 11.3]


def test_evenly_spaced_rows_are_mended_only_if_every_step_is_stale(read):
    current_a = np.tile(np.repeat([0, -2], 10), 4)
    true_v = 3.7 + 0.05 * current_a
    rows = np.column_stack([np.arange(80), current_a, [3.7, *true_v[:-1]]])
    assert read(rows).voltage_v == pytest.approx(true_v)
    rows[20:, 2] = true_v[20:]
    assert read(rows).voltage_v == pytest.approx(rows[:, 2])


def test_a_current_that_steps_under_a_constant_voltage_is_left_alone(read):
    rows = [*steady(0, 3, 14.4), (300.1, 1, 14.4), *steady(360, 1, 14.4), *steady(720, 0, 13)]
    assert read(rows).voltage_v.tolist() == [row[2] for row in rows]


def test_temperatures_on_rows_of_their_own_are_interpolated(read):
    rows = [(0, "", "", 20), *((*row, "") for row in steady(30, -1, 12, -0.01)), (360, "", "", 32)]
    recording = read(rows, HEADER + ",temperature_c")
    assert recording.time_s.tolist() == [0, 60, 120, 180, 240, 300]
    assert recording.temperature_c == pytest.approx([21, 23, 25, 27, 29, 31])
    with pytest.raises(InputError, match='no values under "current_a"'):
        read([rows[0], rows[-1]], HEADER + ",temperature_c")


@pytest.mark.parametrize(
    "name", ["discharge_0_5a", "discharge_1a", "discharge_2a", "discharge_3a", "ten_days"]
)
def test_the_lead_acid_logs_read_as_logged(real_data, name):
    path = real_data / f"lead_acid/{name}.csv"
    logged = sorted(
        (datetime.fromisoformat(row["time"] + "Z").timestamp(), -float(row["current"]))
        for row in csv.DictReader(path.read_text().splitlines())
        if row["current"]
    )
    time_s, current_a = np.transpose(logged)
    recording = read_recording(path)
    assert recording.time_s == pytest.approx(time_s - time_s[0], abs=1e-5)
    assert np.trapezoid(recording.current_a, time_s) == pytest.approx(
        np.trapezoid(current_a, time_s), rel=1e-4
    )
    steps_a = np.diff(recording.current_a)
    sudden = np.flatnonzero((abs(steps_a) > 0.4) & (np.diff(recording.time_s) < 1))
    # Where the load chatters, the current changes again before any voltage is read under it.
    apart = np.diff(recording.time_s[sudden], prepend=-np.inf, append=np.inf) > 120
    sudden = sudden[apart[:-1] & apart[1:]]
    ohms = np.diff(recording.voltage_v)[sudden] / steps_a[sudden]
    assert len(ohms) >= 2
    assert 0.05 < ohms.min() < ohms.max() < 1.0
