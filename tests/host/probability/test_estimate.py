import numpy as np
import pytest
from scipy import stats

from amplease.host.numerics.mixture import Component, Mixture, centred
from amplease.host.probability.estimate import estimate_probability
from tests.support.landscapes import THRESHOLD
from tests.support.rare_events import FAMILIES, islands, rare_event, shell


@pytest.mark.parametrize("family", FAMILIES, ids=lambda family: family.__name__)
def test_the_problems_own_answers_agree_with_plain_monte_carlo(family):
    model, dimensions = rare_event(family, 0, 0.01)
    values = model(np.random.default_rng(0).standard_normal((100_000, dimensions)))
    assert np.mean(values >= THRESHOLD) == pytest.approx(0.01, rel=0.12)


@pytest.mark.parametrize("family", FAMILIES, ids=lambda family: family.__name__)
def test_one_in_ten_million(family):
    model, dimensions = rare_event(family, 3, 1e-7, dimensions=4)
    found = estimate_probability(model, dimensions, THRESHOLD, 10_000)
    assert found.probability == pytest.approx(1e-7, rel=0.25)


@pytest.mark.parametrize(("family", "seed"), [(islands, 8), (shell, 38)])
def test_no_island_and_no_side_of_a_shell_is_lost_in_six_or_seven_dimensions(family, seed):
    found = estimate_probability(*rare_event(family, seed, 1e-8), THRESHOLD, 10_000)
    assert found.probability == pytest.approx(1e-8, rel=0.17)


def test_on_a_small_budget_the_mean_is_right_and_the_intervals_hold():
    truth = stats.norm.sf(4)
    found = [estimate_probability(lambda z: z[:, 0], 2, 4, 600, seed) for seed in range(60)]
    assert np.mean([each.probability for each in found]) == pytest.approx(truth, rel=0.05)
    assert np.mean([each.interval[0] <= truth <= each.interval[1] for each in found]) >= 0.9


@pytest.mark.parametrize("budget", [1, 30, 260, 300, 2001])
@pytest.mark.parametrize("threshold", [-9, 1, 4, 99])
def test_the_budget_is_spent_exactly(budget, threshold):
    sizes = []

    def counted(z):
        sizes.append(len(z))
        return z[:, 0]

    found = estimate_probability(counted, 3, threshold, budget)
    assert sum(sizes) == found.evaluations == budget
    assert 0 <= found.interval[0] <= found.probability <= found.interval[1] <= 1


@pytest.mark.parametrize("budget", [240, 300, 700])
@pytest.mark.parametrize("height", [0.79, 0.81])
def test_the_budget_is_spent_exactly_among_hills(budget, height):
    sizes = []

    def hill(z):
        sizes.append(len(z))
        return height * np.exp(-((z - 0.5) ** 2).sum(axis=1))

    found = estimate_probability(hill, 2, THRESHOLD, budget)
    assert sum(sizes) == budget
    assert len(found.weights) >= budget / 10


def test_no_failure_gives_the_rule_of_three_and_not_zero():
    found = estimate_probability(lambda z: np.zeros(len(z)), 2, 1, 5000)
    assert found.is_bound
    assert found.probability == found.interval[1] == pytest.approx(3 / len(found.weights), rel=0.01)


def test_runs_with_no_value_widen_only_the_upper_end():
    found = estimate_probability(lambda z: np.where(z[:, 0] < -1, np.nan, z[:, 0]), 2, 4, 10_000)
    assert found.probability == pytest.approx(stats.norm.sf(4), rel=0.1)
    assert found.interval[1] == pytest.approx(stats.norm.cdf(-1), rel=0.4)


def test_a_mixture_s_density_matches_scipy():
    axes, variances = np.array([[0.6, -0.8], [0.8, 0.6]]), np.array([0.2, 3.0])
    mixture = Mixture([Component(3, np.array([1.0, 2.0]), axes, variances), centred(1, 2, 1.0)])
    points = mixture.sample(20, np.random.default_rng(0))
    tilted = stats.multivariate_normal([1, 2], (axes * variances) @ axes.T).pdf(points)
    expected = 0.75 * tilted / stats.multivariate_normal([0, 0]).pdf(points) + 0.25
    assert np.exp(mixture.log_ratio(points)) == pytest.approx(expected)
