import numpy as np
import pytest
from scipy import stats

from amplease.base.schema import BadValueError
from amplease.host.numerics.distributions import parse_distribution

PEERS = [
    ([-5, 40], stats.uniform(-5, 45)),
    ({"Normal": [1, 0.2]}, stats.norm(1, 0.2)),
    ({"log-normal": [0.5, 0.3]}, stats.lognorm(0.3, scale=np.exp(0.5))),
    ({"log_uniform": [0.01, 10]}, stats.loguniform(0.01, 10)),
    ({"integer": [2, 8]}, stats.randint(2, 9)),
    ({"truncated_normal": [1, 2, 0, 4]}, stats.truncnorm(-0.5, 1.5, 1, 2)),
    ({"truncated_normal": [0, 1, 40, 41]}, stats.truncnorm(40, 41)),
    ({"triangular": [1, 2, 5]}, stats.triang(0.25, 1, 4)),
    ({"exponential": 3}, stats.expon(scale=3)),
    ({"gamma": [2.5, 3]}, stats.gamma(2.5, scale=3)),
    ({"weibull": [1.5, 2]}, stats.weibull_min(1.5, scale=2)),
    ({"gumbel": [1, 2]}, stats.gumbel_r(1, 2)),
    ({"beta": [2, 5]}, stats.beta(2, 5)),
    ({"beta": [2, 5, 10, 14]}, stats.beta(2, 5, 10, 4)),
]


@pytest.mark.parametrize(("written", "peer"), PEERS, ids=[str(written) for written, _ in PEERS])
def test_quantiles_match_scipy_far_into_both_tails(written, peer):
    z = np.array([-6, -3, -0.4, 0.3, 2, 6])
    expected = np.where(z < 0, peer.ppf(stats.norm.cdf(z)), peer.isf(stats.norm.sf(z)))
    assert parse_distribution(written).from_normal(z) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(("written", "peer"), PEERS, ids=[str(written) for written, _ in PEERS])
def test_a_search_spans_all_but_a_billionth_at_each_end(written, peer):
    low, high = parse_distribution(written).across(np.array([0.0, 1.0]))
    assert np.isfinite([low, high]).all()
    assert peer.cdf(low - 1e-12) < 1e-9
    assert peer.sf(high) < 1e-9


@pytest.mark.parametrize(
    ("written", "cause"),
    [
        ([3, 1], "low end 3 is not below the high end 1"),
        ([1, 2, 3], r"takes \[low, high\]"),
        ([0, float("inf")], "finite"),
        (["a", 1], "must be a number"),
        (4, "must be .low, high."),
        ({"normal": [0, 0]}, "sd must be above 0"),
        ({"normal": {"mean": 0, "sd": 1}}, r"takes a list, \[mean, sd\]"),
        ({"cauchy": [0, 1]}, "is not one of uniform"),
        ({"triangular": [0, 3, 2]}, "mode 3"),
        ({"integer": [0, 2.5]}, "whole"),
    ],
)
def test_a_bad_distribution_says_why(written, cause):
    with pytest.raises(BadValueError, match=cause):
        parse_distribution(written)
