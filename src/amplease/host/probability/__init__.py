"""How likely a rare event is, by subset simulation and importance sampling."""

from amplease.host.numerics.distributions import Distribution
from amplease.host.probability.estimate import Estimate
from amplease.host.probability.study import failure_probability

__all__ = ["Distribution", "Estimate", "failure_probability"]
