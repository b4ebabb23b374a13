import random

import pytest

from amplease.host.monitor.series import REACH_S, Series

START_S = 1.8e9


@pytest.fixture(scope="module")
def three_hours():
    rng, series = random.Random(0), Series()
    values = {START_S + second: rng.gauss(0, 1) for second in range(3 * 3600)}
    for t_s, value in values.items():
        series.add(t_s, value)
    return series, values


@pytest.mark.parametrize("back_s", [30, 500, 3000, 10_000, REACH_S])
def test_no_peak_is_lost_at_any_zoom(three_hours, back_s):
    series, values = three_hours
    to_s = max(values)
    points = series.between(to_s - back_s, to_s, 200)
    assert 1 < len(points) <= 205
    wanted = [value for t_s, value in values.items() if t_s >= to_s - back_s]
    assert max(high for *_, high in points) >= max(wanted) - 1e-4
    assert min(low for _, low, _ in points) <= min(wanted) + 1e-4
    assert max(high for *_, high in points) <= max(values.values()) + 1e-4


def test_recent_values_come_back_as_they_were_even_out_of_order():
    series = Series()
    for t_s, value in [(0, 0.1), (2, 0.3), (1, 0.2)]:
        series.add(START_S + t_s, value)
    points = series.between(START_S, START_S + 2, 100)
    assert [low for _, low, _ in points] == [0.1, 0.2, 0.3]
    assert [t_s - START_S for t_s, *_ in points] == pytest.approx([0, 1, 2], abs=0.05)


def test_a_hole_is_a_gap_and_a_flat_stretch_is_two_points():
    series = Series()
    series.hold(START_S, START_S + 10, 1, 2)
    series.hold(START_S + 20, START_S + 30, 1, 2)
    points = series.between(START_S, START_S + 30, 1000)
    assert [point[1:] for point in points] == [(1, 2), (1, 2), (None, None), (1, 2), (1, 2)]


def test_a_slot_that_comes_round_again_forgets_its_old_value():
    series = Series()
    series.add(START_S, 9)
    series.add(START_S + REACH_S, 1)
    assert [high for *_, high in series.between(0, START_S + REACH_S, 100)] == [1]
