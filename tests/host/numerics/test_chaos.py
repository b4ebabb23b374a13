import math

import numpy as np
import pytest
from scipy import stats

from amplease.host.numerics.distributions import Distribution, from_normal
from amplease.host.plan import Chaos

FAMILIES = [
    (Distribution("uniform", (0.8, 1.2)), stats.uniform(0.8, 0.4)),
    (Distribution("normal", (1.0, 0.3)), stats.norm(1, 0.3)),
    (Distribution("gamma", (2.5, 0.4)), stats.gamma(2.5, scale=0.4)),
    (Distribution("gamma", (400.0, 0.0025)), stats.gamma(400, scale=0.0025)),
    (Distribution("beta", (2.0, 5.0, 0.5, 2.0)), stats.beta(2, 5, 0.5, 1.5)),
    (Distribution("beta", (0.5, 0.5)), stats.beta(0.5, 0.5)),
]


@pytest.mark.parametrize(("distribution", "exact"), FAMILIES)
def test_a_cubic_has_its_exact_mean_and_variance_from_four_nodes(distribution, exact):
    chaos = Chaos([distribution], order=3)
    mean, variance = chaos.moments(chaos.nodes[:, 0] ** 3)
    assert len(chaos.nodes) == 4
    assert mean == pytest.approx(exact.moment(3), rel=1e-9)
    assert variance == pytest.approx(exact.moment(6) - exact.moment(3) ** 2, rel=1e-7)


def test_a_family_with_no_polynomials_of_its_own_converges():
    chaos = Chaos([Distribution("lognormal", (0.0, 0.2))], order=4)
    assert chaos.moments(chaos.nodes[:, 0]) == pytest.approx(stats.lognorm(0.2).stats(), rel=1e-5)


@pytest.mark.parametrize(("count", "is_sparse"), [(2, False), (6, True)])
def test_either_grid_is_exact_for_its_order_far_into_the_tails(count, is_sparse):
    distributions, exact = zip(*FAMILIES[:count], strict=True)
    chaos = Chaos(distributions, order=3)

    def cubic(x):
        return x.sum(axis=1) ** 3 + x[:, 0] * x[:, 1] ** 2

    points = 3 * np.random.default_rng(1).standard_normal((50, count))
    assert chaos.is_sparse == is_sparse
    assert len(chaos.nodes) <= (4**count / 8 if is_sparse else 16)
    expected = cubic(from_normal(distributions, points))
    assert chaos.weights(points) @ cubic(chaos.nodes) == pytest.approx(expected, rel=1e-7, abs=1e-7)
    first, last = exact[0], exact[-1]
    mean, variance = chaos.moments(chaos.nodes[:, 0] * chaos.nodes[:, -1])
    assert mean == pytest.approx(first.mean() * last.mean())
    assert variance == pytest.approx(first.moment(2) * last.moment(2) - mean**2)


def test_the_ishigami_function_has_its_known_moments():
    chaos = Chaos([Distribution("uniform", (-math.pi, math.pi))] * 3, order=9)
    x, y, z = chaos.nodes.T
    mean, variance = chaos.moments(np.sin(x) + 7 * np.sin(y) ** 2 + 0.1 * z**4 * np.sin(x))
    assert (mean, variance) == pytest.approx((3.5, 13.8446), rel=2e-3)
