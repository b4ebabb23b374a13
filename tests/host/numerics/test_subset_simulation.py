import numpy as np
import pytest
from scipy import stats

from amplease.host.numerics.metropolis import modified_metropolis
from amplease.host.numerics.subset_simulation import subset_simulation


def plane(z):
    return z.sum(axis=1) / np.sqrt(z.shape[1])


def test_chains_keep_the_conditional_distribution():
    rng = np.random.default_rng(0)
    tail = stats.truncnorm(2, np.inf)
    seeds = np.column_stack([tail.rvs(2000, random_state=rng), rng.standard_normal(2000)])
    chains = modified_metropolis(lambda z: z[:, 0], seeds, seeds[:, 0], 2, 40, rng)
    assert stats.kstest(chains.points[-1, :, 0], tail.cdf).pvalue > 0.01
    assert stats.kstest(chains.points[-1, :, 1], "norm").pvalue > 0.01
    assert abs(np.corrcoef(seeds[:, 1], chains.points[-1, :, 1])[0, 1]) < 0.2


@pytest.mark.parametrize("dimensions", [1, 2, 10])
def test_estimate_scatter_and_interval_agree_with_the_normal_tail(dimensions):
    truth = 1e-6
    results = [
        subset_simulation(plane, dimensions, stats.norm.isf(truth), np.random.default_rng(seed))
        for seed in range(150)
    ]
    ratios = np.array([result.probability / truth for result in results])
    assert ratios.mean() == pytest.approx(1, abs=0.1)
    assert np.mean([result.cov for result in results]) == pytest.approx(ratios.std(), rel=0.25)
    assert np.mean([r.interval[0] <= truth <= r.interval[1] for r in results]) >= 0.88


def test_weights_give_means_over_the_whole_distribution():
    result = subset_simulation(plane, 3, 4.5, np.random.default_rng(1), per_level=20_000)
    points, values, weights = result.weighted_samples()
    assert weights.sum() == pytest.approx(1)
    assert weights @ points[:, 0] ** 2 == pytest.approx(1, rel=0.03)
    assert weights @ (values > 3) == pytest.approx(stats.norm.sf(3), rel=0.15)
    assert weights @ (values >= 4.5) == pytest.approx(result.probability)


def test_with_one_level_the_posterior_is_the_binomial_one():
    result = subset_simulation(plane, 2, 0.5, np.random.default_rng(2))
    failed = result.levels[0].passed.sum()
    assert (result.posterior.a, result.posterior.b) == pytest.approx((failed + 1, 1001 - failed))


def test_steps_clipping_and_nan_do_not_bias_it():
    def stairs(z):
        return np.where(z[:, 0] < -1, np.nan, np.clip(np.floor(2 * z[:, 0]), 0, 8))

    estimates = [
        subset_simulation(stairs, 2, 8, np.random.default_rng(seed)).probability
        for seed in range(150)
    ]
    assert np.mean(estimates) == pytest.approx(stats.norm.sf(4), rel=0.1)


def test_a_flat_model_gets_the_binomial_bound():
    result = subset_simulation(lambda z: np.zeros(len(z)), 2, 1, np.random.default_rng(0))
    assert result.probability == 0
    assert result.interval == pytest.approx((0, 1 - 0.025 ** (1 / 1001)))


def test_the_budget_is_kept_and_counted():
    calls = []

    def counted(z):
        calls.append(len(z))
        return plane(z)

    result = subset_simulation(counted, 2, 9, np.random.default_rng(0), budget=3000)
    assert 2000 < sum(calls) == result.evaluations <= 3000
