"""Profiles and shared pins, against brute force."""

from itertools import accumulate, product

import pytest
from hypothesis import given
from hypothesis import strategies as st

from amplease.base.errors import InputError
from amplease.base.schema import BadValueError, structure
from amplease.lms_node.loads.consistency import check_together
from amplease.lms_node.loads.load import Load
from amplease.lms_node.loads.profile import Profile, read_profile
from amplease.protocol.messages import MAX_STEPS, MIN_DURATION_S
from tests.support.scenarios import load

points = st.lists(
    st.tuples(st.sampled_from([0, 0.003, 0.5, 7, 300]), st.floats(-5, 5)), min_size=1, max_size=90
)


@given(points)
def test_the_steps_cover_the_profile(rows):
    gaps_s, draws_a = zip((0, 1.0), (1, 0.0), *rows, strict=True)
    profile = Profile(tuple(accumulate(gaps_s)), draws_a)
    steps = profile.steps()
    assert len(steps) <= MAX_STEPS
    from_s = 0.0
    for step in steps:
        assert step.duration_s >= MIN_DURATION_S
        for share in (0.013, 0.51, 0.987):
            draw_a = profile.draw_a(from_s + share * step.duration_s)
            assert step.current_a.low - 1e-6 <= draw_a <= step.current_a.high + 1e-6
        from_s += step.duration_s
    assert from_s == pytest.approx(profile.times_s[-1])


def test_a_ramp_is_covered_closely_and_a_plateau_exactly():
    plateau, *ramp = Profile((0, 100, 200), (2, 2, 0)).steps()
    assert (plateau.duration_s, plateau.current_a) == (pytest.approx(100), (2, 2))
    assert max(step.current_a.high - step.current_a.low for step in ramp) < 2 * 2 / MAX_STEPS


def test_time_must_not_go_back(tmp_path):
    (tmp_path / "plan.csv").write_text("time_s,current_a\n0,1\n10,1\n5,1\n")
    with pytest.raises(InputError, match="line 4: time_s goes back from 10 to 5"):
        read_profile(tmp_path / "plan.csv")


timings = st.tuples(
    st.integers(0, 20),
    st.integers(1, 4),
    st.sampled_from([None, 6, 8, 9, 12]),
    st.sampled_from([None, 1, 3]),
)


@given(timings, timings)
def test_a_pin_clashes_exactly_when_two_windows_meet(first, second):
    loads, seconds = [], []
    for name, (release_s, duration_s, period_s, count) in zip("ab", (first, second), strict=True):
        repeat = {"period_s": period_s} | ({"count": count} if count else {}) if period_s else {}
        loads.append(structure(Load, load(name, (0, 1), release_s, duration_s, pin=17, **repeat)))
        runs = range(count or 60) if period_s else [0]
        seconds.append(
            {release_s + run * (period_s or 0) + t for run, t in product(runs, range(duration_s))}
        )
    if seconds[0] & seconds[1]:
        with pytest.raises(BadValueError, match="clashes"):
            check_together(loads)
    else:
        check_together(loads)
