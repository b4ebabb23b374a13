"""The independent check, on profiles whose failure probability is known."""

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import brentq

from amplease.cell.file import Ocv, Resistor
from amplease.host.plan.check import check
from amplease.host.plan.grid import VOLTAGE, nominal_grid
from amplease.host.plan.trial import Trial
from amplease.sim.cell import CellModel
from tests.support.plans import NORMAL, paper_peak_c, paper_problem, simple_problem

OHMIC = {"r0": Resistor(ohm=(0.04,)), "thermal": None}


def constant(problem, current_a):
    grid = nominal_grid(problem)
    return Trial(CellModel(problem.pack), grid, np.full(len(grid.sign), current_a))


def test_the_interval_holds_the_exact_probability():
    trial = constant(paper_problem(NORMAL, 1 - 1e-6, steps=10), 60.0)
    factor = brentq(lambda k: paper_peak_c(trial.profile, k) - 40, 1, 2)
    found = check(trial, 0)
    assert found.interval[0] < stats.norm(1, 0.1155).sf(factor) < found.interval[1]
    assert found.interval[1] < 1.2 * found.interval[0]
    assert not found.meets(1e-6)
    assert not found.meets(found.probability), "the estimate alone must not pass"


@pytest.mark.parametrize("beyond", [1e-5, -1e-3])
def test_a_sliver_at_the_end_of_a_range_is_told_from_none(tmp_path, beyond):
    # The voltage ends at 4 V + 0.16 V × the factor.
    problem = simple_problem(
        tmp_path,
        OHMIC,
        reliability=1 - 1e-6,
        uncertain={"r0_scale": [0.5, 1.5]},
        limits={"voltage_v": [3, 4 + 0.16 * (1.5 - beyond)]},
    )
    found = check(constant(problem, 4.0), 0)
    assert found.is_bound == found.meets(1e-6) == (beyond < 0)
    assert found.interval[0] <= max(beyond, 0) < found.interval[1]


def test_a_peak_between_the_points_counts(tmp_path):
    spike = Resistor(soc=(0.0, 0.515, 0.52, 0.525, 1.0), ohm=(0.01, 0.01, 0.3, 0.01, 0.01))
    problem = simple_problem(tmp_path, {"r0": spike, "thermal": None}, reliability=0.9, steps=10)
    trial = constant(problem, 4.0)
    assert trial.excess(problem.uncertainty.median)[0, VOLTAGE].max() < -10
    assert check(trial, 0).probability == 1


def test_a_limit_that_is_touched_for_certain_hides_no_rare_failure(tmp_path):
    problem = simple_problem(
        tmp_path,
        OHMIC | {"ocv": Ocv((0.0, 1.0), (3.2, 4.2))},
        reliability=0.999,
        uncertain={"r0_scale": {"normal": [1, 0.05]}},
        limits={"temperature_c": [25, 25], "soc": [0.2, 0.8]},
    )
    low, high = check(constant(problem, 4.0), 0).interval
    assert low < stats.norm.sf(5) < high < 1.5 * low
