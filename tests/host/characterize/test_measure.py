import pytest

from amplease.base.errors import AmpleaseError
from amplease.host.characterize.load_table import load_table
from amplease.host.characterize.measure import MeasureOptions, measure
from amplease.host.characterize.summary import surge_in_words
from tests.support.scenarios import BATTERY, PULSE_C, load
from tests.support.unknown_loads import FAMILIES, measured, run_with_its_block, stand_for, trial

SHUNT = {"sensors": {"shunt": True}}


def holds(found, true_a):
    low_a, high_a = found.estimate.interval_a
    return low_a <= true_a <= high_a


def test_200_loads_lie_in_their_intervals_and_pass_with_their_blocks():
    trials = [trial(number, "plain", 0.02 + 0.88 * number / 199) for number in range(200)]
    assert sum(each.covered for each in trials) >= 190
    assert all(each.clean for each in trials)
    assert sum(each.found.estimate.precision <= 0.1 for each in trials) >= 190


@pytest.mark.parametrize("family", FAMILIES[1:])
def test_a_troubled_bench_does_not_fool_it(family):
    trials = [trial(seed, family, true_a) for seed, true_a in enumerate((0.15, 0.4, 0.9))]
    assert [(each.covered, each.clean) for each in trials] == [(True, True)] * 3


def test_an_offset_that_the_bms_does_not_allow_for_is_measured():
    found = measured(0.05, hardware={"offset_a": 0.03})
    assert found.estimate.current_a == pytest.approx(0.05, rel=0.005)
    assert found.background_a == pytest.approx(0.03, rel=0.005)


@pytest.mark.parametrize("tables", [{}, SHUNT])
@pytest.mark.parametrize("from_s", [0, 7, 20, 34])
def test_a_parasite_may_begin_at_any_moment(from_s, tables):
    found = measured(0.5, parasite=[{"current_a": 0.3, "from_s": from_s}], **tables)
    assert holds(found, 0.5)
    assert found.limited_by is None


@pytest.mark.parametrize("seed", [6, 15])
def test_a_parasite_that_begins_near_the_switch_off_is_no_stuck_switch(seed):
    assert trial(seed, "parasite").covered


def test_a_load_that_stays_on_widens_the_interval_by_its_lease():
    drifting = load(
        "pi", (0.2, 0.3), 0, 1e5, 0.2, actual={"then": [{"after_s": 9, "current_a": 0.3}]}
    )
    found = measured(0.5, drifting)
    assert holds(found, 0.5)
    assert found.limited_by == "other_loads"
    assert found.attempt.request.current_a.high == pytest.approx(0.9)


def test_it_gives_way_to_other_loads_and_outlasts_a_restart():
    fault = [{"kind": "bms_crash", "at_s": 30, "for_s": 2}]
    stand = stand_for(0.5, load("urgent", (0.9, 1), 5, 4, request_s=5), fault=fault)
    assert holds(measure(stand, MeasureOptions("unknown")), 0.5)
    assert stand.simulation.recorder.result.loads["urgent"].outcome == "completed"


def test_more_precision_takes_longer_until_the_gain_forbids_it():
    rough, fine, finest = (measured(0.4, options={"precision": p}) for p in (0.2, 0.06, 0.01))
    assert rough.took_s < fine.took_s / 3
    assert (fine.limited_by, finest.limited_by) == (None, "gain")
    assert 0.05 < fine.estimate.precision <= 0.06
    calibrated = measured(0.4, options={"precision": 0.01, "gain_error": 0.005}, **SHUNT)
    assert calibrated.limited_by is None


def test_the_time_limit_is_kept_and_named():
    found = measured(0.05, options={"max_s": 400})
    assert (found.limited_by, holds(found, 0.05)) == ("offset", True)
    assert found.took_s <= 400


@pytest.mark.parametrize("tables", [{}, SHUNT])
@pytest.mark.parametrize(
    "actual",
    [
        {"inrush": {"current_a": 1.15, "duration_s": 1.8}},
        {"inrush": {"current_a": 0.0, "duration_s": 1.8}},
        {"then": [{"after_s": 6, "current_a": 0.9}]},
    ],
)
def test_the_block_allows_for_a_surge_a_slow_start_and_a_shift(actual, tables):
    found = measured(0.6, actual=actual, **tables)
    assert holds(found, 0.6)
    strict = {"detector": {"tolerate_glitches": 0}, **tables}
    for seed in range(3):
        assert run_with_its_block(found, 0.6, actual=actual, seed=seed, **strict).anomalies == []
    assert ("steady" in load_table(found, {})) == ("then" in actual)


def test_a_shunt_sizes_the_surge_and_gives_the_true_power():
    found = measured(0.3, actual={"inrush": {"current_a": 1.0, "duration_s": 0.2}}, **SHUNT)
    assert found.start_up.peak_a == pytest.approx(1.0, abs=0.001)
    assert 0.2 <= found.start_up.duration_s <= 0.25
    # A full nominal pack rests at 104 % of 4.8 V, behind 0.2 ohm.
    assert found.power_w == pytest.approx(0.3 * (4.992 - 0.3 * 0.2), rel=0.002)


@pytest.mark.parametrize(
    ("sensors", "words"),
    [
        ({"shunt": True}, "1 A, settled"),
        ({"shunt": True, "shunt_chip": "ina228", "rate_hz": 1}, "too slow to size it"),
        ({"shunt": True, "shunt_chip": "ina226", "rate_hz": 0.5}, "can hide a brief one"),
        ({"vedirect": "ttyUSB0"}, "too slow to size it"),
    ],
)
def test_it_needs_no_counter_and_sizes_a_surge_only_from_fast_readings(sensors, words):
    tables = {
        "actual": {"inrush": {"current_a": 1.0, "duration_s": 0.2}},
        "sensors": {**sensors, "counter": False},
    }
    found = measured(0.3, **tables)
    assert holds(found, 0.3)
    assert words in surge_in_words(found)
    assert run_with_its_block(found, 0.3, **tables).anomalies == []


@pytest.mark.parametrize(
    ("true_a", "tables", "cause", "longest_s"),
    [
        (0, {}, "dead or not connected", 125),
        (0, SHUNT, "dead or not connected", 30),
        (0.3, {"fault": [{"kind": "counter_dead", "at_s": 0}]}, "dead or not connected", 125),
        (30, {}, "shorted", 0.4),
        (30, SHUNT, "shorted", 0.4),
        (30, {"counter": {"max_a": 1}}, "shorted", 4 * PULSE_C + 0.3),
        (30, {"counter": {"max_a": 1}, "hardware": {"gain_error": -0.05}}, "shorted", 3),
        (0.3, {"actual": {"stuck_on": True}}, "stuck on", 20),
        (0.3, {"battery": {**BATTERY, "soc": 0.001}}, "low_charge", 0),
    ],
)
def test_a_bad_load_ends_off_with_a_message(true_a, tables, cause, longest_s):
    stand = stand_for(true_a, **tables)
    with pytest.raises(AmpleaseError, match=cause):
        measure(stand, MeasureOptions("unknown"))
    assert stand.simulation.plant.switched_on == {}
    spans = stand.simulation.run_until(stand.now_s).loads["unknown"].on
    assert sum(off_s - on_s for on_s, off_s in spans) <= longest_s


def test_a_bench_that_is_never_quiet_gets_a_message():
    blinker = load("blinker", (0.05, 0.1), 1, 1, period_s=8)
    with pytest.raises(AmpleaseError, match="undisturbed"):
        measured(0.3, blinker, options={"max_s": 200, "guard_a": 0.5})
