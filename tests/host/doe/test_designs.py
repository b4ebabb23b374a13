import re
from dataclasses import replace

import numpy as np
import pytest

from amplease.base.errors import AmpleaseError, InputError
from amplease.cell.file import Ocv
from amplease.host.doe import DesignOptions, design
from amplease.host.doe.designs import METHODS
from amplease.host.doe.methods.information import NOISE_V, Information, two_pair_cell
from amplease.host.doe.population import random_cell
from amplease.host.doe.scoring import limits_left
from amplease.host.doe.steps import Steps
from amplease.sim.cell import CellModel, load_cell
from tests.support.designs import limits_left_when_off

M50 = load_cell("builtin:lg-m50")


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", ["lg-m50", "nimh-4s", "xecm-26ah"])
def test_a_design_sweeps_the_charge_in_its_time_and_within_the_limits(name, method):
    cell = load_cell(f"builtin:{name}")
    made = design(cell, DesignOptions(method, hours=3, shortest_step_s=30))
    spans_s, changes_a = np.diff(made.time_s), np.diff(made.current_a)
    assert (made.time_s[0], made.time_s[-1]) == (0, 3 * 3600)
    assert set(spans_s) == {0, 30}
    assert not changes_a[spans_s > 0].any()
    assert made.current_a[0] == made.current_a[-1] == 0
    drawn_ah = -np.cumsum(spans_s * made.current_a[1:]) / 3600
    assert drawn_ah.max() > 0.85 * cell.capacity_ah
    assert made.current_a.max() > 0
    assert limits_left_when_off(cell, made, np.random.default_rng(0)) == []


@pytest.mark.parametrize("seed", range(12))
def test_no_design_leaves_a_random_cells_limits(seed):
    rng = np.random.default_rng(seed)
    cell, ambient_c = random_cell(rng), rng.uniform(-10, 50)
    made = design(cell, DesignOptions(METHODS[seed % 4], 1, 30, ambient_c=ambient_c, seed=seed))
    assert made.expected.soc_range[0] < 0.9
    assert limits_left_when_off(cell, made, rng) == []


def test_the_checks_of_limits_do_notice():
    made = design(M50, DesignOptions("random", 2, 20))
    harder = CellModel(M50).run(made.time_s, 1.2 * made.current_a, CellModel(M50).rested())
    assert {"current", "state of charge"} <= set(limits_left(M50, harder))
    left = limits_left_when_off(M50, replace(made, expected=harder), np.random.default_rng(0))
    assert {"voltage", "current", "soc"} <= set(left)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("max_rows", [40, 150])
def test_the_rows_are_bounded_and_no_step_is_too_short(method, max_rows):
    made = design(M50, DesignOptions(method, 1.5, 7.3, max_rows))
    assert max_rows / 3 < len(made.time_s) <= max_rows
    assert made.steps.duration_s / 7.3 == pytest.approx(np.round(made.steps.duration_s / 7.3))
    assert made.steps.duration_s.min() > 7.29
    assert 5400 - 7.3 < made.time_s[-1] <= 5400


@pytest.mark.parametrize("method", METHODS[:3])
def test_the_seed_decides_the_design(method):
    first, again, other = (
        design(M50, DesignOptions(method, 0.2, 10, seed=seed)).current_a.tolist()
        for seed in (1, 1, 2)
    )
    assert first == again != other


def test_the_traditional_week_has_slow_cycles_pulses_and_drives():
    made = design(M50, DesignOptions("traditional", shortest_step_s=10, max_rows=8000))
    steps = made.steps
    assert made.hours == 170
    for rate_a in (-0.25, 0.25, -0.5, -1.0):
        assert steps.duration_s[steps.current_a == rate_a].sum() * abs(rate_a) > 0.85 * 5 * 3600
    assert ((steps.current_a == -7.5) & (steps.duration_s == 10)).sum() >= 15
    assert len(np.unique(steps.current_a)) > 200
    assert ((steps.current_a == 0) & (steps.duration_s > 1800)).sum() >= 38
    assert limits_left_when_off(M50, made, np.random.default_rng(0)) == []


@pytest.mark.parametrize("method", METHODS)
def test_a_bare_cell_that_takes_no_charge_is_only_discharged(method):
    limits = replace(M50.limits, max_charge_current_a=0.0)
    made = design(replace(M50, limits=limits, rc=(), thermal=None), DesignOptions(method, 0.3, 20))
    assert (made.current_a.max(), made.current_a.min()) == (0, pytest.approx(-7.5, abs=1))
    assert re.search("down to only .* never charges.* no .thermal", " ".join(made.warnings))


def test_a_cell_that_can_give_nothing_is_refused():
    flat = replace(M50, ocv=Ocv((0.0, 1.0), (2.4, 2.51)))
    with pytest.raises(AmpleaseError, match="no current is safe"):
        design(flat, DesignOptions("random", 0.1))


@pytest.mark.parametrize(
    "wrong",
    [
        {"method": "best"},
        {"hours": 0},
        {"hours": float("nan")},
        {"hours": 1e9},
        {"shortest_step_s": 0},
        {"shortest_step_s": 600, "hours": 1},
        {"max_rows": 3},
        {"seed": -1},
    ],
)
def test_bad_options_are_named(wrong):
    with pytest.raises(InputError, match=next(iter(wrong)).replace("_", "-")):
        DesignOptions(**wrong)


def test_the_information_on_r0_and_the_ocv_is_that_of_the_closed_form():
    information, ohm = Information(M50, 25, 1.0, 1), two_pair_cell(M50, 25).r0.ohm[0]
    before = information.matrix.copy()
    information.add(np.full(10, -0.1))
    gained = np.sort(np.diag(information.matrix - before)[-6:])  # The knot at full.
    assert gained[-1] == pytest.approx(10 * (0.02 * M50.voltage_v / NOISE_V) ** 2, rel=0.01)
    assert gained[-2] == pytest.approx(10 * (0.1 * ohm / NOISE_V) ** 2, rel=0.01)


def test_the_optimal_design_tells_more_than_random_pulses():
    def log_det(method):
        steps = design(M50, DesignOptions(method, 3, 10)).steps
        information = Information(M50, 25, 10.0, 1)
        information.add(steps.current_a.repeat((steps.duration_s / 10).astype(int)))
        return np.linalg.slogdet(information.matrix)[1]

    assert log_det("optimal") > log_det("random") + 10


def test_steps_as_rows_and_for_pybamm():
    steps = Steps(np.array([1.0, 5.0, 0.5]), np.array([0.0, -0.00005, 3.5]))
    time_s, current_a = steps.rows(2.0)
    assert time_s.tolist() == [0, 1, 1, 3, 5, 6, 6, 6.5]
    assert current_a.tolist() == [0, 0, *[-0.00005] * 4, 3.5, 3.5]
    assert steps.for_pybamm() == [
        "Rest for 1 seconds",
        "Discharge at 0.00005 A for 5 seconds",
        "Charge at 3.5 A for 0.5 seconds",
    ]
