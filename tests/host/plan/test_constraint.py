"""The pieces that the solver is given: collocation, sigmoids and their slopes."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

from amplease.cell.file import Pair
from amplease.host.numerics.distributions import Distribution
from amplease.host.plan import Chaos
from amplease.host.plan.failure_samples import draw_tail
from amplease.host.plan.grid import HOT, VOLTAGE, nominal_grid
from amplease.host.plan.optimisation.collocation import Collocation, Stepper
from amplease.host.plan.optimisation.constraint import ChanceConstraint, Sigmoids
from amplease.host.plan.optimisation.sigmoid import sharp_quantile, smooth_quantile
from amplease.host.plan.trial import Trial
from amplease.sim.cell import CellModel
from tests.support.cells import RICH
from tests.support.plans import NORMAL, simple_problem

FAST, DIFFUSING = Pair(ohm=(0.03,), tau_s=(0.01,)), Pair(ohm=(0.01,), tau_s=(400.0,), soc_per_v=3.0)
STIFF = replace(RICH, rc=(FAST, *RICH.rc, DIFFUSING))


def collocated(folder, steps):
    problem = simple_problem(
        folder,
        vars(STIFF),
        reliability=0.99,
        uncertain={"r0_scale": NORMAL, "capacity_scale": [0.9, 1.1]},
        phase=[{"to_soc": 0.8}, {"to_soc": 0.3}],
        steps=steps,
    )
    model, chaos = CellModel(STIFF), Chaos([*problem.uncertainty.distributions.values()], 1)
    amps = 2.5 + np.sin(np.linspace(0, 5, 2 * steps + 2))
    trial = Trial(model, nominal_grid(problem), amps)
    stepper = Stepper(STIFF, model.rested().values.size)
    return Collocation(stepper, trial, chaos.nodes), trial, chaos, amps


def test_collocation_follows_the_full_model_and_a_fast_pair_does_not_ring(tmp_path):
    collocation, trial, chaos, amps = collocated(tmp_path, 125)
    full = trial.excess(chaos.nodes).transpose(1, 2, 0)
    error = np.abs(collocation.paths(amps).excess - full[: VOLTAGE + 1])
    assert error[HOT].max() < 0.03
    assert (error[VOLTAGE] / abs(trial.grid.scales[VOLTAGE, 0])).max() < 0.002  # A ring is 0.1 V.


def test_the_constraint_has_the_slopes_that_differences_give(tmp_path):
    collocation, _, chaos, amps = collocated(tmp_path, 10)
    rng, limits = np.random.default_rng(0), [HOT, VOLTAGE]
    from_nodes = chaos.weights(rng.standard_normal((200, 2)))
    residuals = 0.1 * rng.standard_normal((len(amps), 200))
    sigmoids = Sigmoids(from_nodes, residuals, np.full(200, 1 / 200), np.full(len(amps), 0.1), 0.05)
    constraint = ChanceConstraint(collocation, [sigmoids] * 3, np.zeros((3, len(amps))))
    at = constraint.evaluate(amps, limits)
    for direction in 1e-4 * rng.standard_normal((3, len(amps))):
        up, down = (constraint.evaluate(amps + s * direction, limits).values for s in (1, -1))
        found = constraint.jacobian(at) @ direction
        assert found == pytest.approx((up - down) / 2, rel=1e-4, abs=1e-8)


@pytest.mark.parametrize("level", [0.5, 1e-3, 1e-9])
def test_the_sigmoids_add_up_to_the_level_at_the_smooth_quantile(level):
    rng = np.random.default_rng(0)
    values, widths = rng.standard_normal((3, 400)), np.array([1.0, 0.05, 0.002])
    weights = rng.dirichlet(np.ones(400))
    quantile, _ = smooth_quantile(values, weights, level, widths)
    total = special.expit((values - quantile[:, None]) / widths[:, None]) @ weights
    assert total == pytest.approx([level] * 3, rel=1e-5)


def test_weighted_samples_reach_both_tails_of_a_parameter():
    chaos, ball = Chaos([Distribution("normal", (0.0, 1.0))]), np.array([[0.0], [4.75], [-4.75]])
    rows = np.array([chaos.nodes[:, 0], -3 * chaos.nodes[:, 0] - 100])
    tail = draw_tail(chaos, rows, ball, 1e-6, np.random.default_rng(0))
    found = sharp_quantile(rows @ chaos.weights(tail.outcomes).T, tail.weights, 1e-6)
    assert tail.weights.sum() == pytest.approx(1)
    assert (found + np.array([0, 100])) / [1, 3] == pytest.approx(stats.norm.isf(1e-6), abs=0.2)
