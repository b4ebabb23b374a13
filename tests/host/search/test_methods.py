import numpy as np
import pytest
from scipy.spatial import KDTree

from amplease.host.search.methods.ask_tell import run_search
from amplease.host.search.methods.by_name import METHODS, Method, start_search
from amplease.host.search.methods.quadratics import guess_top
from amplease.host.search.methods.scatter import Scatter
from amplease.host.search.regions import find_regions
from tests.support import charging_case
from tests.support.bumps import bumps
from tests.support.landscapes import PROFILES, THRESHOLD, Hill, landscape, random_axes, span


def search(method, model, dimensions, budget, seed=0, threshold=THRESHOLD):
    return run_search(start_search(method, dimensions, [budget], threshold, seed), model)


def cone(points):
    return 1 - np.linalg.norm(points - 0.3, axis=1)


@pytest.mark.parametrize(
    ("method", "published"),
    [
        (Method("hoo", 0.8), 422),
        (Method("poo", 0.5), 980),
        (Method("doo", 0.9), 3641),
        (Method("soo", epsilon=0.6), 3163),
    ],
    ids=lambda each: getattr(each, "name", ""),
)
def test_the_published_counts(method, published):
    runs = search(method, charging_case.criticality, 2, 4000)
    assert np.sum(runs.values >= THRESHOLD) == pytest.approx(published, rel=0.1)


def test_cover_reaches_the_charging_case_s_critical_cells():
    assert len(charging_case.critical_cells()) == 298
    assert charging_case.coverage(search(Method(), charging_case.criticality, 2, 4000)) >= 0.97


@pytest.mark.parametrize("seed", [1, 4, 17])
def test_cover_finds_tells_apart_and_spans_regions_of_a_millionth(seed):
    hills = landscape(seed)
    runs = search(Method(), hills, 4, 4000, seed)
    regions = find_regions(runs.points, runs.values >= THRESHOLD)
    inside = hills.inside(runs.points)
    assert sorted(map(len, regions)) == sorted(map(len, inside))
    assert min(map(span, hills.regions, inside)) > 0.4


@pytest.mark.parametrize("seed", [7, 47])
def test_cover_finds_a_narrow_bump_from_its_tail_on_a_wide_one(seed):
    hills = bumps(seed)
    assert all(map(len, hills.inside(search(Method(), hills, 4, 4000, seed).points)))


def test_a_few_scattered_runs_leave_smaller_gaps_than_chance_and_never_form_stripes():
    rng = np.random.default_rng(0)
    places = rng.random((2000, 2))

    def gap(points):
        return KDTree(points, boxsize=1).query(places)[0].max()

    by_chance = np.median([gap(rng.random((50, 2))) for _ in range(20)])
    assert max(gap(Scatter(2, 150, rng).evenly(50)) for _ in range(20)) < 0.9 * by_chance


@pytest.mark.parametrize("profile", PROFILES)
def test_a_top_is_guessed_from_one_side_whatever_the_profile(profile):
    rng = np.random.default_rng(0)
    hill = Hill(np.array([0.4, 0.5, 0.6]), random_axes(rng, 3, 0.5), profile, 0.1, 1.0)
    points = hill.centre + rng.uniform(0.01, 0.1, (20, 3))
    assert guess_top(points, hill(points)) == pytest.approx(hill.centre, abs=0.004)
    assert guess_top(points, -hill(points)) is None


@pytest.mark.parametrize("name", METHODS)
@pytest.mark.parametrize(("dimensions", "budget"), [(1, 1), (1, 301), (3, 2), (3, 77), (12, 150)])
def test_the_budget_is_spent_exactly_within_the_cube_and_repeatably(name, dimensions, budget):
    first, second = (search(Method(name), cone, dimensions, budget) for _ in "ab")
    assert first.points.shape == (budget, dimensions)
    assert 0 <= first.points.min() <= first.points.max() <= 1
    assert np.array_equal(first.points, second.points)


@pytest.mark.parametrize("name", METHODS)
@pytest.mark.parametrize("value", [np.nan, 0.0, 1.0])
def test_a_flat_or_wholly_broken_model_gets_distinct_runs(name, value):
    runs = search(Method(name), lambda points: np.full(len(points), value), 2, 200)
    assert len(np.unique(runs.points, axis=0)) == 200


@pytest.mark.parametrize("name", [name for name in METHODS if name != "mc"])
@pytest.mark.parametrize("width", [1, 5])
def test_guided_methods_beat_chance_though_the_centre_is_broken(name, width):
    def holed(points):
        return np.where(np.abs(points - 0.55).max(axis=1) < 0.1, np.nan, 1 + 4 * (cone(points) - 1))

    runs = search(Method(name, 0.3, width=width), holed, 2, 1000)
    assert np.mean(runs.values >= THRESHOLD) > 5 * np.pi * 0.05**2


def test_doo_splits_the_first_axis_first_and_then_the_better_half():
    points = search(Method("doo"), cone, 2, 5).points
    assert points.tolist() == [[0.5, 0.5], [0.25, 0.5], [0.75, 0.5], [0.25, 0.25], [0.25, 0.75]]


@pytest.mark.parametrize("method", [Method("doo", 0.01), Method("soo", epsilon=0.01)])
def test_extreme_settings_neither_stall_nor_repeat_a_point(method):
    assert len(np.unique(search(method, cone, 1, 600).points)) == 600


def test_telling_the_wrong_number_of_values_is_refused():
    with pytest.raises(ValueError, match="3 points were asked for, not 2"):
        start_search(Method("mc"), 2, [3], THRESHOLD).tell(np.zeros(2))


def test_a_ring_is_one_region_and_the_dot_inside_it_another():
    points = np.random.default_rng(0).random((3000, 2))
    radius = np.linalg.norm(points - 0.5, axis=1)
    ring, dot = np.abs(radius - 0.35) < 0.05, radius < 0.1
    assert [len(each) for each in find_regions(points, ring | dot)] == [ring.sum(), dot.sum()]
