"""Shapes the density that the weighed runs are drawn from."""

from dataclasses import replace

import numpy as np

from amplease.host.numerics.distributions import Floats
from amplease.host.numerics.metropolis import Model
from amplease.host.numerics.mixture import Component, Mixture, centred, fit_components, tempered

GUARD = 0.03  # The share of the distribution itself, which bounds every weight.
_HALO_SHARES = (0.06, 0.25, 0.5, 0.8)
_ROUNDS = 3
_MOST_FITTED = 3000


def shape_proposal(
    model: Model, threshold: float, found: Floats, runs: int, rng: np.random.Generator
) -> Mixture:
    """Fit a mixture to the failures, sample it, and fit again to what that shows.

    Beside the clusters it has a halo: one wide normal about the origin, out to where failures lie.
    That catches a way to fail that exploring lost, and suits failures that lie all around.
    """
    dimensions = found.shape[1]
    found = rng.permutation(found)[:_MOST_FITTED]
    evenly = np.full(len(found), 1 / len(found))
    clusters = fit_components(found, evenly, 0.4)
    spread = max(1.5, float(np.median((found**2).mean(axis=1))) ** 0.5)
    halo = centred(_HALO_SHARES[1], dimensions, spread)
    proposals = [_mixed(clusters, halo)]
    failures = np.empty((0, dimensions))
    for _ in range(_ROUNDS):
        points = proposals[-1].sample(runs // _ROUNDS, rng)
        fresh = points[model(points) >= threshold]
        failures = np.vstack([failures, fresh])
        if len(fresh):
            halo = _best_halo(clusters, halo, fresh, proposals[-1])
        if len(failures) >= 8:
            kept = rng.permutation(failures)[:_MOST_FITTED]
            drawn = np.logaddexp.reduce([each.log_ratio(kept) for each in proposals])
            weights = tempered(-drawn, len(kept) / 4)
            # The first failures keep a say, so that one unlucky round drops no way to fail.
            say = max(0.1, dimensions / (dimensions + 1 / float(weights @ weights)))
            weights = np.concatenate([(1 - say) * weights, say * evenly])
            clusters = fit_components(np.vstack([kept, found]), weights, 0.8)
        proposals.append(_mixed(clusters, halo))
    return proposals[-1]


def _mixed(clusters: list[Component], halo: Component) -> Mixture:
    left = 1 - halo.share - GUARD
    scaled = [replace(each, share=each.share * left) for each in clusters]
    return Mixture([*scaled, halo, centred(GUARD, len(halo.mean), 1.0)])


def _best_halo(
    clusters: list[Component], halo: Component, fresh: Floats, drawn_from: Mixture
) -> Component:
    """The share with the least variance, judged on failures that are new to the clusters."""
    weights = -drawn_from.log_ratio(fresh)
    near, wide = Mixture(clusters).log_ratio(fresh), Mixture([halo]).log_ratio(fresh)

    def log_variance(share: float) -> float:
        both = np.logaddexp(near + np.log(1 - share), wide + np.log(share))
        return float(np.logaddexp.reduce(weights - both))

    return replace(halo, share=min(_HALO_SHARES, key=log_variance))
