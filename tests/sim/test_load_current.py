"""Simulated loads that play a recording, or chop their current."""

import csv
import math
from itertools import pairwise

import pytest

from amplease.base.errors import InputError
from amplease.base.schema import BadValueError
from amplease.host.search.models.scenario_measures import measure
from amplease.sim.hardware.waveform import PwmWave, SineWave
from amplease.sim.runners.simulation import Simulation
from tests.support.scenarios import load, run, scenario

CLEAN = "time_s,current_a\n0,0.1\n4,0.3\n6,0.3\n7,0.9\n7,0.2\n30,0.4\n"


def played(tmp_path, data, **actual):
    path = tmp_path / "trace.csv"
    path.write_bytes(data)
    result = run(12, load("x", (0, 1), 5, 5, actual={"trace": str(path), **actual}))
    return [(round(t_s, 1), current_a) for t_s, current_a in result.true_a]


@pytest.mark.parametrize(
    "data",
    [
        CLEAN.encode(),
        CLEAN.encode("utf-16"),
        CLEAN.replace(",", ";").replace(".", ",").replace("\n", "\r\n").encode("utf-8-sig"),
        ("Kühlschrank\n\n" + CLEAN.upper().replace(",", "\t")).encode("cp1252"),
    ],
)
def test_a_trace_keeps_the_scenarios_time(tmp_path, data):
    assert played(tmp_path, data) == [(5, 0.3), (7, 0.2), (10, 0)]


def test_a_trace_is_scaled_and_a_shift_takes_over(tmp_path):
    steps = played(tmp_path, CLEAN.encode(), scale=2, then=[{"after_s": 3, "current_a": 0.9}])
    assert steps == [(5, 0.6), (7, 0.4), (8, 0.9), (10, 0)]


@pytest.mark.parametrize(
    ("rows", "complaint"),
    [
        ("", "has no rows"),
        ("0,1\n5,1\n4,1\n", "line 4: time_s goes back from 5 to 4"),
        ("0,0\n1,-0.3\n", "largest current is negative"),
        ("1790000000,0.3\n", "count time_s from the scenario's start"),
        ("0,1e9\n", "line 2: 1e\\+09 A is beyond"),
    ],
)
def test_a_bad_trace_is_refused(tmp_path, rows, complaint):
    with pytest.raises((InputError, BadValueError), match=complaint):
        played(tmp_path, f"time_s,current_a\n{rows}".encode())


def test_a_real_fridge_draws_the_charge_of_its_recording(real_data):
    path, end_s = real_data / "appliances/fridge_a.csv", 3600
    with path.open() as file:
        rows = [(min(float(t), end_s), float(a)) for t, a in list(csv.reader(file))[1:]]
    battery = {"voltage_v": 5, "capacity_mah": 1e5, "max_current_a": 100}
    fridge = load("fridge", (0, 90), 0, end_s, actual={"trace": str(path)})
    simulation = Simulation(
        scenario(end_s, fridge, battery=battery, lease_s=30, counter={"sense_ohm": 0.0005})
    )
    simulation.run_until(end_s)
    recorded_c = sum(a * (to_s - from_s) for (from_s, a), (to_s, _) in pairwise(rows))
    assert simulation.plant.drawn_c == pytest.approx(recorded_c, rel=1e-4)


@pytest.mark.parametrize(
    ("wave", "current_a"),
    [
        (PwmWave(2, 490, 0.3, 1), lambda t: 2 * ((t - 1) * 490 % 1 < 0.3) - 0.6),
        (SineWave(0.5, 100, 1), lambda t: 0.5 * math.sin(math.tau * 100 * (t - 1))),
    ],
)
def test_a_waves_charge_is_its_integral(wave, current_a):
    summed_c = sum(current_a(1 + (step + 0.5) * 1e-7) * 1e-7 for step in range(33_000))
    assert wave.charge_c(1.0033) == pytest.approx(summed_c, abs=5e-7)


def test_pwm_draws_its_mean_without_an_event_for_each_edge():
    pwm = {"frequency_hz": 25_000, "duty": 0.25}
    result = run(12, load("x", (0.15, 0.25), 1, 10, 0.8, actual={"pwm": pwm}))
    assert [current_a for _, current_a in result.true_a] == [0.2, 0]


@pytest.mark.parametrize(("duty", "cheated_s"), [(0.25, 0), (0.5, 2)])
def test_a_search_judges_a_chopped_load_by_its_mean(duty, cheated_s):
    pwm = {"frequency_hz": 490, "duty": duty}
    world = scenario(4, load("x", (0.15, 0.25), 1, 2, 0.8, actual={"pwm": pwm}))
    result = Simulation(world).run_until(4)
    assert measure("cheat_stopped_within_s", world, result) == pytest.approx(cheated_s, abs=0.05)
