import numpy as np
import pytest
from scipy import stats
from scipy.optimize import brentq, minimize

from amplease.base.errors import AmpleaseError
from amplease.cell.file import Resistor, Thermal
from amplease.host.plan import plan_charge, planner
from amplease.host.plan.grid import HOT, VOLTAGE, Profile
from amplease.host.plan.optimisation import solver
from amplease.sim.cell import CellModel, Conditions
from tests.support.cells import RICH
from tests.support.plans import (
    NORMAL,
    REFERENCE,
    UNIFORM,
    distribution_of,
    paper_peak_c,
    paper_problem,
    simple_peaks,
    simple_problem,
)


@pytest.mark.parametrize(("case", "cycle"), [(0, False), (1, True), (2, False), (5, False)])
def test_the_papers_cases_are_near_their_optima_and_safe(case, cycle):
    factor, reliability, *optima_s = REFERENCE[case]
    plan = plan_charge(paper_problem(factor, reliability, cycle, steps=16))
    time_s, current_a = plan.profile.time_s, plan.profile.current_a
    assert 1 - 1e-5 <= plan.duration_s / optima_s[cycle] < 1.02
    assert paper_peak_c(plan.profile, distribution_of(factor).ppf(reliability)) <= 40
    assert plan.check.interval[1] <= 1 - reliability
    assert plan.subset.probability <= 1 - reliability
    assert np.abs(current_a).max() <= 78
    moved_ah = np.sum(np.diff(time_s) * np.abs(current_a[1:] + current_a[:-1]) / 2) / 3600
    assert moved_ah == pytest.approx(0.8 * 26 * (1 + cycle))


def test_with_nothing_uncertain_it_is_the_cc_cv_of_the_closed_form(tmp_path):
    # 10 A until the drop of 0.4 V reaches the limit, and then a decay with τ = R·Q / slope.
    changes = {"r0": Resistor(ohm=(0.04,)), "thermal": None}
    problem = simple_problem(tmp_path, changes, reliability=0.9, phase=[{"to_soc": 0.95}], steps=60)
    plan = plan_charge(problem)
    assert plan.duration_s == pytest.approx(288 + 288 * np.log(0.4 / 0.05), rel=0.003)
    assert (plan.failure_probability, plan.rival.kind, plan.time_saved_s) == (0, "CC-CV", 0)


@pytest.mark.usefixtures("fewer_runs")
def test_the_worst_outcome_may_lie_inside_the_range(tmp_path):
    # A large cell stops short of the band of high resistance, and a small one hurries through it.
    band = Resistor(soc=(0.0, 0.6, 0.68, 0.76, 1.0), ohm=(0.01, 0.01, 0.15, 0.01, 0.01))
    problem = simple_problem(
        tmp_path,
        {"r0": band, "thermal": Thermal(40.0, 0.0)},
        reliability=0.98,
        uncertain={"capacity_scale": [0.7, 1.3]},
        limits={"temperature_c": [0, 35], "voltage_v": [0, 9]},
        phase=[{"to_soc": 0.73}],
    )
    plan, scales = plan_charge(problem), np.linspace(0.7, 1.3, 2001)
    peak_c, _ = simple_peaks(problem, plan.profile, capacity_scale=scales)
    assert 34.9 < peak_c.max() < 35.1
    assert np.mean(peak_c > 35) <= 0.02

    # With no cooling, the heat is linear in the currents, so the worst-case optimum is convex.
    socs = 0.2 + 0.53 * (np.arange(600) + 0.5) / 600 / scales[::20, None]
    step_c = 0.53 * 7200 / 30
    heats = np.interp(socs, band.soc, band.ohm).reshape(-1, 30, 20).mean(axis=2) * step_c / 40

    def optimum_s(rows):
        within = {"type": "ineq", "fun": lambda amps: 10 - heats[rows] @ amps}
        return minimize(
            lambda amps: np.sum(step_c / amps), [2] * 30, bounds=[(1, 10)] * 30, constraints=within
        ).fun

    assert plan.duration_s == pytest.approx(optimum_s(slice(None)), rel=0.02)
    assert optimum_s([0, -1]) < 0.95 * plan.duration_s, "the ends alone would allow more"


def test_heat_binds_warm_outcomes_and_voltage_cold_ones(tmp_path):
    problem = simple_problem(
        tmp_path,
        reliability=0.999,
        uncertain={"ambient_c": {"normal": [20, 4]}},
        limits={"temperature_c": [-20, 40]},
        phase=[{"to_soc": 0.9}],
    )
    plan, z = plan_charge(problem), np.linspace(-6, 6, 4001)
    peak_c, peak_v = simple_peaks(problem, plan.profile, ambient_c=20 + 4 * z)
    weights = stats.norm.pdf(z) * (z[1] - z[0])
    hot, high = weights @ (peak_c > 40), weights @ (peak_v > 4.2)
    assert z[peak_v > 4.2].max() < 0 < z[peak_c > 40].min()
    assert min(hot, high) > 2e-4
    assert 7e-4 < hot + high <= 1e-3
    assert plan.failure_probability == pytest.approx(hot + high, rel=0.08)
    assert plan.failed_by[[HOT, VOLTAGE], -1] == pytest.approx([hot, high], rel=0.25)

    peak_c, peak_v = simple_peaks(problem, plan.rival.profile, ambient_c=20 + 4 * z)
    assert 7e-4 < weights @ ((peak_c > 40) | (peak_v > 4.2)) <= 1e-3
    assert plan.rival.kind == "CC-CV"
    assert plan.time_saved_s > 0.02 * plan.duration_s


def test_the_baseline_is_the_fastest_constant_current(tmp_path):
    limits = {"temperature_c": [0, 33], "voltage_v": [0, 9]}
    problem = simple_problem(tmp_path, reliability=0.9, limits=limits)

    def excess_c(current_a):
        profile = Profile(np.array([0, 4320 / current_a]), np.full(2, current_a))
        return simple_peaks(problem, profile)[0] - 33

    plan = plan_charge(problem)
    assert plan.rival.kind == "constant current"
    best_a = brentq(excess_c, 4, 8, xtol=1e-3)
    assert plan.rival.profile.duration_s == pytest.approx(4320 / best_a, rel=0.002)
    assert plan.time_saved_s > 10


@pytest.mark.usefixtures("fewer_runs")
def test_a_fitted_cell_with_its_own_three_uncertainties_meets_plain_monte_carlo(tmp_path):
    problem = simple_problem(tmp_path, cell="builtin:lg-m50", reliability=0.99, steps=12)
    plan, rng = plan_charge(problem), np.random.default_rng(5)
    sds = {name: sd for name, sd in vars(problem.pack.uncertainty).items() if sd}
    drawn = Conditions(25.0, **{name: rng.lognormal(0, sd, 10_000) for name, sd in sds.items()})
    model = CellModel(problem.pack)
    run = model.run(*vars(plan.profile).values(), model.rested(0.2), drawn, last_row_only=True)
    failed = (run.voltage_range_v[:, 1] > 4.2) | (run.temperature_range_c[:, 1] > 45)
    assert len(sds) >= 3
    assert 0.005 < plan.failure_probability < 0.01
    assert stats.binomtest(failed.sum(), len(failed), plan.failure_probability).pvalue > 0.01


def test_the_median_cell_ends_each_phase_at_its_soc_though_capacity_moves(tmp_path):
    problem = simple_problem(
        tmp_path,
        vars(RICH),
        ambient_c=5,
        reliability=0.9,
        uncertain={"capacity_scale": 0.8},
        phase=[{"to_soc": 0.85}, {"to_soc": 0.3}],
        steps=12,
    )
    profile, model = plan_charge(problem).profile, CellModel(RICH)
    aged = Conditions(5.0, capacity_scale=0.8)
    run = model.run(profile.time_s, profile.current_a, model.rested(0.2, 5.0), aged)
    assert (run.soc.max(), run.soc[-1]) == pytest.approx((0.85, 0.3), abs=1e-3)
    assert run.voltage_range_v[1] <= 4.25


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"limits": {"temperature_c": [0, 15]}}, "upper temperature limit of 15 °C.*at the start"),
        ({"limits": {"voltage_v": [3, 4]}}, r"upper voltage limit of 4 V .*reaches 4\.05"),
        ({"limits": {"soc": [0, 0.9]}}, "upper state of charge limit of 0.9 .*reaches 0.95"),
        ({"uncertain": {"capacity_scale": NORMAL}}, "upper state of charge limit of 1 "),
        ({"ambient_c": 60, "limits": {"temperature_c": [0, 21]}}, "temperature limit of 21 °C"),
    ],
)
def test_an_impossible_problem_names_the_limit(changes, said):
    with pytest.raises(AmpleaseError, match=said) as raised:
        plan_charge(paper_problem(1.2, 0.999, steps=10, **changes))
    assert raised.value.exit_code == 1


def test_a_solver_failure_is_no_plan(monkeypatch):
    monkeypatch.setitem(solver.IPOPT, "max_iter", 1)
    with pytest.raises(AmpleaseError, match=r"solver gave up \(Maximum_Iterations"):
        plan_charge(paper_problem(1.5, 0.9, steps=10))


def test_ctrl_c_during_a_solve_ends_the_planning(monkeypatch, mocker):
    monkeypatch.setattr(solver._Program, "jacobian", mocker.Mock(side_effect=KeyboardInterrupt))
    with pytest.raises(KeyboardInterrupt):
        plan_charge(paper_problem(1.5, 0.9, steps=10))


@pytest.mark.usefixtures("fewer_runs")
def test_a_plan_that_fails_the_check_is_tightened(monkeypatch):
    aims, honest = iter([0.3]), planner.aim_for
    monkeypatch.setattr(planner, "aim_for", lambda *given: next(aims, honest(*given)))
    monkeypatch.setattr(planner, "_subset", lambda *_: None)
    monkeypatch.setattr(planner, "_baseline", lambda *_: None)
    plan = plan_charge(paper_problem(UNIFORM, 0.975, steps=10))
    assert paper_peak_c(plan.profile, 1.19) <= 40


@pytest.mark.usefixtures("fewer_runs")
def test_a_plan_that_cannot_be_made_to_pass_is_refused(monkeypatch):
    monkeypatch.setattr(
        planner.Homotopy, "settle", lambda self, improve, candidate, risk_budget: candidate
    )
    monkeypatch.setattr(planner, "aim_for", lambda *_: 0.3)
    monkeypatch.setattr(planner, "_MOST_ATTEMPTS", 2)
    with pytest.raises(AmpleaseError, match=r"below 0.025.*upper temperature limit of 40"):
        plan_charge(paper_problem(UNIFORM, 0.975, steps=10))
