import itertools
import math

import numpy as np
import pytest
from scipy.spatial import ConvexHull
from scipy.spatial.distance import cdist
from scipy.stats import qmc

from amplease.base.errors import AmpleaseError, InputError
from amplease.host.subset import select_subset
from amplease.host.subset.hull import hull_volume
from tests.support.field_logs import driving_points


def cloud(rows, columns=3, seed=0):
    return np.random.default_rng(seed).standard_t(4, (rows, columns)) * 10.0 ** np.arange(columns)


def unit(points):
    return (points - points.min(axis=0)) / np.ptp(points, axis=0)


def brute_force(points, indices):
    distances = cdist(unit(points), unit(points)[indices])
    nearest = np.sort(distances[indices], axis=1)[:, 1]
    spread = math.sqrt(sum((v - nearest.mean()) ** 2 for v in nearest) / len(nearest))
    return spread / nearest.mean(), distances.min(axis=1).max()


@pytest.mark.parametrize("method", ["sobol", "lhs", "random"])
@pytest.mark.parametrize("columns", [1, 2, 5, 12])
def test_coverage_and_the_widest_gap_match_brute_force(method, columns):
    points = cloud(4000, columns)
    found = select_subset(points, 150, method, seed=3)
    assert len(set(found.indices)) == 150
    for sample in (found, found.random):
        assert (sample.coverage, sample.widest_gap) == pytest.approx(
            brute_force(points, sample.indices)
        )


@pytest.mark.parametrize("method", ["sobol", "lhs"])
def test_a_design_fills_field_data_far_better_than_chance(method):
    points = driving_points(30_000)
    found = select_subset(points, 300, method)
    rng = brute_force(points, np.random.default_rng(1).choice(len(points), 300, replace=False))
    designed = brute_force(points, found.indices)
    assert designed[0] < 0.6 * rng[0]
    assert designed[1] < 0.4 * rng[1]


def test_a_dense_spot_gets_only_its_share_of_the_space():
    rng = np.random.default_rng(0)
    points = np.vstack([rng.random((5000, 2)), 0.4 + 0.1 * rng.random((45_000, 2))])
    picked = points[select_subset(points, 400).indices]
    assert 1 <= ((picked > 0.4) & (picked < 0.5)).all(axis=1).sum() <= 12  # 1 % of the area.


def test_the_seed_and_the_method_decide_the_subset():
    runs = [("sobol", 1), ("sobol", 1), ("sobol", 2), ("lhs", 1), ("random", 1)]
    picks = [tuple(select_subset(cloud(3000), 60, m, seed=seed).indices) for m, seed in runs]
    assert picks[0] == picks[1]
    assert len(set(picks)) == 4


AWKWARD = {
    "a lattice": np.array(list(itertools.product([0, 1], repeat=9))),
    "a line": np.outer(np.arange(512.0), [1, 2, 3]),
    "an outlier": np.vstack([cloud(511), [1e30, -1e30, 1e30]]),
    "huge": np.random.default_rng(0).uniform(-1, 1, (512, 2)) * 1.7e308,
    "a vector": np.arange(512, dtype=np.int16),
}


@pytest.mark.parametrize("name", AWKWARD)
@pytest.mark.parametrize("count", [1, 2, 200, 511, 512])
def test_the_count_is_exact_whatever_the_shape(name, count):
    found = select_subset(AWKWARD[name], count)
    assert len(set(found.indices)) == len(found.indices) == count
    assert count < 512 or found.widest_gap == 0


@pytest.mark.parametrize("method", ["sobol", "random"])
def test_dirt_is_named_and_leaves_the_subset_as_it_was(method):
    clean = cloud(500)
    dirty = np.vstack([[[np.nan, 0, 0], [0, 0, np.inf]], clean, clean[:100]])
    found = select_subset(np.column_stack([dirty, np.full(602, 7)]), 50, method, names=list("abcd"))
    assert list(found.indices - 2) == list(select_subset(clean, 50, method).indices)
    assert found.warnings == (
        "left out 2 of the rows for an empty or non-finite value, in a, c; the first has index 0",
        "left out 100 of the rows for repeating another",
        "left out of all distances, as constant: d",
    )


def test_too_few_distinct_rows_give_them_all_and_a_warning():
    found = select_subset([[0.0, 1], [-0.0, 1], [2, 3], [2, 3]], 3)
    assert list(found.indices) == [0, 2]
    assert "only 2 differ" in found.warnings[-1]
    assert list(select_subset(np.ones((9, 2)), 3).indices) == [0]


@pytest.mark.parametrize(
    ("points", "cause"),
    [
        (np.zeros((0, 3)), "shape"),
        (np.zeros((2, 2, 2)), "shape"),
        (np.zeros((7, 1000)), "1,000 columns"),
        (np.ones((3, 2), complex), "real numbers"),
        (np.full((3, 2), np.nan), "every row"),
    ],
)
def test_what_is_no_table_of_points_is_refused(points, cause):
    with pytest.raises(InputError, match=cause):
        select_subset(points, 1)


def test_the_papers_rule_is_its_three_steps():
    points = np.random.default_rng(0).dirichlet([1, 1, 1], 3000)[:, :2]
    size = math.ceil(100 / ConvexHull(unit(points)).volume)
    design = qmc.Sobol(2, seed=np.random.default_rng(5)).random(256)[:size]
    found = select_subset(points, 100, paper_rule=True, seed=5)
    assert found.design_points == size
    assert set(found.indices) == set(cdist(design, unit(points)).argmin(axis=1))


def test_the_papers_rule_is_refused_for_a_flat_hull():
    with pytest.raises(AmpleaseError, match="fills 0 of the cube"):
        select_subset(AWKWARD["a line"], 10, paper_rule=True)


@pytest.mark.parametrize(("columns", "rows", "tolerance"), [(3, 500, 1e-9), (7, 15_000, 0.1)])
def test_the_hull_of_a_sheared_cube_is_its_determinant(columns, rows, tolerance):
    rng = np.random.default_rng(0)
    corners = list(itertools.product([0, 1], repeat=columns))
    shear = rng.normal(size=(columns, columns))
    volume = hull_volume(np.vstack([rng.random((rows, columns)), corners]) @ shear)
    assert volume.value == pytest.approx(abs(np.linalg.det(shear)), rel=tolerance)


def test_an_estimated_hull_agrees_with_qhull_within_its_stated_error():
    points = np.random.default_rng(0).normal(size=(5000, 5))
    volume = hull_volume(points)
    assert 0 < volume.error < 0.03 * volume.value
    assert abs(volume.value - ConvexHull(points).volume) < 3 * volume.error
