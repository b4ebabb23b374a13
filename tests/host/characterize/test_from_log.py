"""The rule that learns a declaration, judged by plain sums over every window."""

from itertools import combinations

import numpy as np
import pytest

from amplease.host.characterize.from_log.declaration import learn
from amplease.host.characterize.from_log.load_log import LoadLog
from tests.support.appliances import (
    DAY_S,
    FRIDGES,
    GAIN_ERROR,
    MADE_UP,
    OTHERS,
    TARGETS_S,
    as_log,
    fault_currents,
    habit,
    learned_from,
    made_up,
    passed_at_s,
    real_week,
    starts_s,
    thermostat,
)


def caught_after_s(declaration, current_a):
    return passed_at_s(declaration, np.full(5 * 3600, current_a), gain=1 - GAIN_ERROR) or np.inf


def beyond_means(why):
    return pytest.mark.xfail(strict=True, reason=why)


def revoking(declaration):
    return {limit.purpose for limit in declaration.limits if limit.revokes}


@pytest.mark.parametrize("window_s", [1, 7, 500, 1000])
def test_the_highest_means_are_those_of_a_convolution(window_s):
    rng = np.random.default_rng(window_s)
    seconds_a = np.repeat(rng.exponential(size=900), rng.integers(1, 40, 900))[:9000]
    means_a = np.append(0, np.convolve(seconds_a, np.ones(window_s))) / window_s
    thirds_a = [means_a[first : first + 3001].max() for first in (0, 3000, 6000)]
    assert as_log(seconds_a).highest_means_a(window_s) == pytest.approx(thirds_a)


@pytest.mark.parametrize("name", FRIDGES + OTHERS)
def test_any_three_real_days_spare_the_others_and_catch_each_fault(real_data, name):
    week_a = real_week(real_data, name)
    faults_a = fault_currents(week_a) if name in FRIDGES else {}
    for days in combinations(range(7), 3):
        declaration = learned_from(week_a[list(days)])
        assert passed_at_s(declaration, np.delete(week_a, days, axis=0)) is None
        assert declaration.cycles.regular == (name in FRIDGES)
        for fault, current_a in faults_a.items():
            assert caught_after_s(declaration, current_a) <= TARGETS_S[fault]


@pytest.mark.parametrize(
    ("name", "within_s"),
    [
        *((name, 3600) for name in FRIDGES),
        ("fridge_b", 600),
        pytest.param("fridge_a", 600, marks=beyond_means("one run lasts 3 s")),
        pytest.param("fridge_c", 600, marks=beyond_means("two runs end before their window fills")),
    ],
)
def test_twice_the_current_is_caught_from_every_start(real_data, name, within_s):
    week_a = real_week(real_data, name)
    declaration, seconds_a = learned_from(week_a[:3]), week_a.ravel()
    for start_s in starts_s(seconds_a[:-3600], fault_currents(week_a)["never stops"]):
        doubled_a = 2 * seconds_a[start_s : start_s + within_s]
        assert passed_at_s(declaration, doubled_a, gain=1 - GAIN_ERROR)


@pytest.mark.parametrize("name", MADE_UP)
def test_a_made_up_appliance_is_spared(name):
    for seed in range(3):
        days_a = made_up(name, seed, 9)
        declaration = learned_from(days_a[:3])
        assert passed_at_s(declaration, days_a[3:]) is None
        assert declaration.cycles.regular == (MADE_UP[name][0] is thermostat)


@pytest.mark.parametrize(
    ("name", "times_running", "within_s"),
    [
        *(
            (name, *fault)
            for name in ("fridge", "fridge with a soft start", "sump pump")
            for fault in ((6, 60), (2, 600), (1, 7200))
        ),
        ("water pump", 5, 60),
        ("freezer with long runs", 2, 600),
        ("freezer with long runs", 1, 4 * 3600),
        ("fridge with a defrost heater", 6, 60),
        ("fridge with a defrost heater", 2, 3600),
        ("fridge with a defrost heater", 1, 4 * 3600),
        pytest.param(
            "fridge with a defrost heater", 2, 600, marks=beyond_means("its heater draws more")
        ),
        pytest.param(
            "fridge with a defrost heater", 1, 7200, marks=beyond_means("a defrost takes as much")
        ),
        pytest.param(
            "cool box that seldom rests", 1, 7200, marks=beyond_means("so does a warm afternoon")
        ),
    ],
)
def test_a_made_up_appliances_fault_is_caught(name, times_running, within_s):
    days_a = made_up(name, 0, 3)
    current_a = times_running * np.median(days_a[days_a > 3])
    assert caught_after_s(learned_from(days_a), current_a) <= within_s


def test_a_fridge_that_works_twice_as_long_in_summer_is_reported_and_not_revoked():
    rng = np.random.default_rng(0)
    declaration, summer_a = (
        learned_from(thermostat(rng, 3)),
        thermostat(rng, 3, on_s=1400, off_s=1000),
    )
    assert passed_at_s(declaration, summer_a) is None
    assert passed_at_s(declaration, summer_a, revoking=False) < DAY_S


def test_a_lamp_on_the_same_hours_each_day_may_stay_on_all_week():
    days_a = np.zeros((3, DAY_S))
    days_a[:, 7 * 3600 : 8 * 3600] = days_a[:, 19 * 3600 : 20 * 3600] = 3.0
    assert passed_at_s(learned_from(days_a), np.full(7 * DAY_S, 3.0)) is None


@pytest.mark.parametrize("hours", [0.01, 0.5, 3, 10])
def test_less_than_a_day_revokes_for_no_long_mean(hours):
    days_a = thermostat(np.random.default_rng(1), 3).ravel()
    days_a = days_a[(days_a > 5).argmax() :]
    seen_a = days_a[: round(hours * 3600)]
    declaration = learned_from(seen_a)
    assert revoking(declaration) <= {"locked_rotor", "overload"}
    assert passed_at_s(declaration, seen_a) is None


def test_a_dropout_and_a_day_without_data_do_not_hide_the_cycles():
    days_a = thermostat(np.random.default_rng(2), 4)
    days_a[:, ::200], days_a[1] = 0.0, 0.0
    assert revoking(learned_from(days_a)) >= {"locked_rotor", "overload", "never_stops"}


@pytest.mark.parametrize("scale", [1e-3, 100])
def test_the_limits_scale_with_the_current(scale):
    days_a = habit(np.random.default_rng(3), 3) + thermostat(np.random.default_rng(3), 3)
    plain, scaled = learned_from(days_a), learned_from(scale * days_a)
    assert [x.mean_a / scale for x in scaled.limits] == pytest.approx(
        [x.mean_a for x in plain.limits], rel=0.01
    )


@pytest.mark.parametrize("seed", range(60))
def test_no_odd_log_passes_its_own_limits(seed):
    rng = np.random.default_rng(seed)
    rows = int(rng.choice([2, 3, 5, 30, 300]))
    steps_s = rng.choice([0, 1, 1, 30, 900, 20_000][: rng.integers(2, 7)], rows - 1)
    current_a = rng.choice([0, 0, 0.01, 1, 1, 50], rows)
    steps_s[0], current_a[0] = steps_s[0] + 10, current_a[0] + 0.01
    declaration = learn(LoadLog(np.append(0.0, np.cumsum(steps_s)), current_a), GAIN_ERROR)
    seconds_a = np.repeat(current_a[:-1], steps_s)
    assert passed_at_s(declaration, seconds_a) is None
    assert passed_at_s(declaration, seconds_a, revoking=False) is None
    assert all(limit.mean_a > 0 for limit in declaration.limits)
