from dataclasses import replace

import numpy as np
import pytest

from amplease.base.errors import InputError
from amplease.host.data import Recording
from amplease.host.narx import NarxOptions
from amplease.host.narx.logs.preparation import MEMORY, SOC, prepare_steps
from amplease.host.narx.logs.resampling import resample

OPTIONS = NarxOptions(1.0)


def ramp(time_s, **more):
    """Each signal tells the time that it was taken at."""
    return Recording(time_s, -time_s / 1000, 3 + time_s / 100, 20 + time_s / 10, **more)


def test_the_regressors_are_the_papers():
    time_s = np.r_[0, np.cumsum(np.random.default_rng(0).uniform(0.09, 0.11, 100))]
    steps = prepare_steps([ramp(time_s)], NarxOptions(2.0, 0.9))
    now = 0.1 * np.arange(2, len(steps.voltage_v) + 2)
    last, earlier = now - 0.1, now - 0.2
    currents = (-now / 1000, -last / 1000, -earlier / 1000)
    others = (20 + last / 10, 0.9 - last**2 / 2000 / 7200, 3 + last / 100, 3 + earlier / 100)
    assert steps.regressors == pytest.approx(np.column_stack([*currents, *others]), abs=1e-9)
    assert steps.voltage_v == pytest.approx(3 + now / 100)


def test_no_step_reaches_across_a_gap_a_restart_or_into_the_next_file():
    first = ramp(np.r_[np.arange(30), 80 + np.arange(30)] / 10, restarts=(10,))
    steps = prepare_steps([first, ramp(np.arange(20) / 10)], OPTIONS)
    expected = np.r_[2:10, 12:30, 82:110, 2:20] / 10
    assert 100 * (steps.voltage_v - 3) == pytest.approx(expected)
    assert -1000 * steps.regressors[:, 2] == pytest.approx(expected - 0.2)
    assert list(np.flatnonzero(steps.fresh)) == [0, 8, 26, 54]


def test_a_change_of_logging_rate_is_no_gap():
    time_s = np.r_[np.arange(300) / 10, 30 + 10 * np.arange(20)]
    assert prepare_steps([ramp(time_s)], OPTIONS).fresh.sum() == 1


@pytest.mark.parametrize(("hertz", "gain"), [(0.5, 1), (3, 1), (5.5, 0), (9.7, 0), (31, 0)])
def test_what_is_above_half_the_rate_is_filtered_out(hertz, gain):
    time_s = np.cumsum(np.random.default_rng(0).uniform(0.0015, 0.0025, 10_000))
    steps_s = 0.1 * np.arange(1, 195)
    found = resample(time_s, np.sin(2 * np.pi * hertz * time_s), steps_s, 10.0)
    assert abs(found - gain * np.sin(2 * np.pi * hertz * steps_s))[20:-20].max() < 0.01


def test_a_slow_log_keeps_its_own_rate():
    steps = prepare_steps([ramp(60.0 * np.arange(20))], OPTIONS)
    assert (steps.rate_hz, len(steps.voltage_v)) == (pytest.approx(1 / 60), 18)


def test_charge_and_memory_across_a_long_gap():
    time_s = np.r_[0:361, 760:800].astype(float)
    log = Recording(time_s, np.full(401, -1.0), np.full(401, 3.7))
    by_gauge = np.where(time_s < 500, 0.8, 0.6) - time_s / 3600
    for given, soc in (
        (log, 1 - 361 / 3600),
        (replace(log, net_ah=-time_s / 3600), 1 - 761 / 3600),
        (replace(log, soc=by_gauge), 0.6 - 761 / 3600),
    ):
        steps = prepare_steps([given], OPTIONS)
        assert steps.regressors[steps.fresh][1, SOC] == pytest.approx(soc)
    steps = prepare_steps([log], OPTIONS)
    rested_a = -(1 - np.exp(-0.9)) * np.exp(-1)
    assert steps.features[steps.fresh][1, MEMORY][1] == pytest.approx(rested_a, abs=0.01)


def test_a_gauge_in_whole_percents_is_smoothed_by_the_count():
    time_s = np.arange(3000.0)
    truth = 0.9 - time_s / 3600
    log = Recording(time_s, np.full(3000, -1.03), np.full(3000, 3.7), soc=truth.round(2))
    assert abs(prepare_steps([log], OPTIONS).regressors[:, SOC] - truth[1:-1]).max() < 0.003


@pytest.mark.parametrize(
    ("log", "options", "cause"),
    [
        (ramp(np.array([0, 1e9])), replace(OPTIONS, rate_hz=10), "over the limit"),
        (ramp(np.zeros(5)), OPTIONS, "no time passes"),
        (ramp(np.array([0, 2, 1.0])), OPTIONS, "backwards"),
        (ramp(np.arange(9.0)), replace(OPTIONS, max_gap_s=0.5), "no stretch"),
        (ramp(np.arange(9.0)), replace(OPTIONS, soc0=[1, 0.5]), "given 2 times"),
    ],
)
def test_logs_that_cannot_be_prepared_are_refused(log, options, cause):
    with pytest.raises(InputError, match=cause):
        prepare_steps([log], options)


@pytest.mark.parametrize("gauged", [False, True])
def test_a_capacity_in_mah_is_doubted(gauged):
    time_s = np.arange(1800.0)
    soc = 1 - time_s / 3600 if gauged else None
    log = Recording(time_s, np.full(1800, -5.0), 4 - time_s / 9000, soc=soc)
    assert prepare_steps([log], NarxOptions(5.0)).warnings == ()
    (warning,) = prepare_steps([log], NarxOptions(5000.0)).warnings
    assert "--capacity-ah" in warning
