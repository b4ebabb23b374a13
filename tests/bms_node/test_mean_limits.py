"""Limits on the mean current, against sums over every window."""

import numpy as np
import pytest
from scipy.optimize import linprog

from amplease.bms_node.detection.mean_limits import MeanLimits
from amplease.bms_node.scheduling.mean_bound import most_charge_c
from amplease.protocol.messages import MeanLimit


def alarms_s(limit, charges_c, step_s=1.0):
    judge = MeanLimits([limit])
    return [
        (index + 1) * step_s
        for index, charge_c in enumerate(charges_c)
        if judge.add(index * step_s, (index + 1) * step_s, charge_c)
    ]


@pytest.mark.parametrize("window_s", [1, 7, 60, 1000])
@pytest.mark.parametrize("step_s", [1, 3, 10])
def test_a_load_at_its_limit_raises_no_alarm_however_slow_the_readings(window_s, step_s):
    seconds_a = np.random.default_rng(window_s).exponential(size=6000) ** 3
    highest_a = np.convolve(seconds_a, np.ones(window_s)).max() / window_s
    readings_c = seconds_a.reshape(-1, step_s).sum(axis=1)
    assert alarms_s(MeanLimit(window_s, highest_a * 1.000001, True), readings_c, step_s) == []


def test_two_allowed_bursts_in_one_long_reading_are_no_excess():
    limit = MeanLimit(10, 1.0, True)  # 10 C at the start of 15 s, and 10 C at its end.
    assert alarms_s(limit, [20.0], step_s=15) == []
    assert alarms_s(limit, [20.5], step_s=15) == [15]


@pytest.mark.parametrize("window_s", [5, 60, 1000])
def test_an_excess_is_found_as_it_passes_and_again_a_window_later(window_s):
    found_s = alarms_s(MeanLimit(window_s, 1.0, True), [0.0] * 1234 + [2.5] * (2 * window_s))
    assert found_s == [1234 + window_s * 2 // 5 + 1 + later_s for later_s in (0, window_s)]


def test_a_negative_lower_bound_before_an_excess_does_not_hide_it():
    assert alarms_s(MeanLimit(60, 1.0, True), [-5.0] * 100 + [7.0] * 20) == [109]


@pytest.mark.parametrize("seed", range(20))
def test_the_charge_reserved_covers_the_most_that_the_limits_allow(seed):
    rng = np.random.default_rng(seed)
    span_s, windows_s = int(rng.integers(1, 90)), np.sort(rng.integers(1, 60, 3))
    means_a = -np.sort(-rng.uniform(1, 10, 3))
    rows = [
        ((np.arange(span_s) >= first) & (np.arange(span_s) < first + window_s), mean_a * window_s)
        for window_s, mean_a in zip(windows_s, means_a, strict=True)
        for first in range(span_s)
    ]
    exact_c = -linprog(-np.ones(span_s), *zip(*rows, strict=True), bounds=(0, 12)).fun
    limits = [MeanLimit(*pair, True) for pair in zip(windows_s, means_a, strict=True)]
    assert exact_c - 1e-6 <= most_charge_c(limits, 12, span_s) <= 1.25 * exact_c
