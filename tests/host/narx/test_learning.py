import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import least_squares
from scipy.special import expit

from amplease.host.data import Recording, read_recording
from amplease.host.narx import NarxOptions, predict_narx, train_narx, training
from amplease.host.narx.logs.preparation import MEMORY
from amplease.host.narx.network import INPUTS, joined, layers
from amplease.host.narx.problem import free_running, one_step
from amplease.host.numerics.marquardt import BAND, descend
from tests.support.field_logs import CAPACITY_AH, R0_OHM, R1_OHM, field_log, ocv_v

SIZE = len(joined(0, 0, 0))
QUICK = NarxOptions(CAPACITY_AH, epochs=10, refine_epochs=30)


def random_case(steps, feedback):
    rng = np.random.default_rng(0)
    inputs, targets = rng.normal(size=(steps, INPUTS)), rng.normal(0, 0.05, steps)
    weights = joined(rng.normal(size=(INPUTS, 22)), rng.normal(0, 0.02, 22), 0.01)
    fresh, moves = np.arange(steps) % 333 == 0, feedback * rng.normal(size=(INPUTS, 2))

    def errors(at):
        hidden, output, direct = layers(at)
        found = []
        for k in range(steps):
            past = np.zeros(2) if fresh[k] else np.array([found[-1], past[0]])  # noqa: F821
            x = inputs[k] + moves @ past
            found.append(expit(x @ hidden) @ output + x @ direct - targets[k])
        return np.array(found)

    problem = free_running(inputs, targets, fresh, moves) if feedback else one_step(inputs, targets)
    return problem, weights, errors


@pytest.mark.parametrize(("steps", "feedback"), [(101, 0), (2501, 0), (2501, 4), (333 * 14, 4)])
def test_the_normal_equations_match_finite_differences_of_a_plain_loop(steps, feedback):
    problem, weights, errors = random_case(steps, feedback)
    ways = np.random.default_rng(1).normal(size=(3, SIZE))
    slopes = (
        np.array([errors(weights + 1e-6 * w) - errors(weights - 1e-6 * w) for w in ways]) / 2e-6
    )
    curvature, gradient = problem.normal_equations(weights)
    assert problem.error(weights) == pytest.approx(np.mean(errors(weights) ** 2), rel=1e-9)
    assert ways @ gradient == pytest.approx(slopes @ errors(weights) / steps, rel=1e-5)
    assert ways @ curvature @ ways.T == pytest.approx(slopes @ slopes.T / steps, rel=1e-5)


def test_a_long_log_has_an_exact_gradient_and_never_holds_its_jacobian():
    problem, weights, _ = random_case(80_000, 4)
    way = np.random.default_rng(1).normal(0, 1e-6, SIZE)
    slope = (problem.error(weights + way) - problem.error(weights - way)) / 4
    tracemalloc.start()
    _, gradient = problem.normal_equations(weights)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert gradient @ way == pytest.approx(slope, rel=1e-5)
    assert peak < 80_000 * SIZE * 8 / 10


class Decay:
    time = np.linspace(0, 4, 50)
    seen = 2 * np.exp(-1.3 * time) + np.random.default_rng(0).normal(0, 0.05, 50)

    def errors(self, at):
        return at[0] * np.exp(-at[1] * self.time) - self.seen

    def error(self, at):
        return np.mean(self.errors(at) ** 2)

    def normal_equations(self, at):
        slopes = np.exp(-at[1] * self.time) * np.array([np.ones(50), -at[0] * self.time])
        return slopes @ slopes.T / 50, slopes @ self.errors(at) / 50


def test_descent_ends_where_scipy_does():
    found = descend(Decay(), np.array([0.1, 0.1]), 200)
    assert found.weights == pytest.approx(least_squares(Decay().errors, [0.1, 0.1]).x, rel=1e-4)
    assert found.stop != "epochs"


def test_training_stops_once_ten_epochs_stay_within_the_band():
    class Quartic:
        def error(self, at):
            return at[0] ** 4

        def normal_equations(self, at):
            return np.array([[4 * at[0] ** 2]]), 2 * at**3

    found = descend(Quartic(), np.ones(1), 1000)
    assert found.stop == "band"
    assert found.costs[-11] - found.costs[-1] <= BAND < found.costs[-12] - found.costs[-2]


@pytest.fixture(scope="module")
def fit():
    return train_narx([field_log(1), field_log(2)], QUICK)


def test_the_net_learns_a_known_cell(fit):
    assert predict_narx(fit.model, field_log(3, soc0=0.95), 0.95).rmse_v < 0.003
    assert fit.refined.rmse_v < fit.one_step.rmse_v
    assert fit.warnings == ()


def test_the_first_stage_uses_only_the_papers_regressors(fit):
    hidden, _, direct = fit.one_step.model.layers
    assert hidden.shape[1] == 22
    assert not hidden[MEMORY].any()
    assert not direct[MEMORY].any()


def test_a_profile_of_corners_gives_the_cells_closed_form(fit):
    profile = Recording(np.array([0, 50.5, 50.5, 150]), np.array([0, 0, -0.8, -0.8]))
    found = predict_narx(fit.model, profile, 0.6)
    soc = 0.6 - 0.8 * 99.5 / 3600 / CAPACITY_AH
    drops_v = 0.8 * np.array([0, 0, R0_OHM, R0_OHM + R1_OHM])
    assert found.soc == pytest.approx([0.6, 0.6, 0.6, soc])
    assert found.voltage_v == pytest.approx(ocv_v(found.soc) - drops_v, abs=0.006)
    assert found.warnings == ()


def test_a_measured_voltage_changes_nothing_but_the_score(fit):
    log = field_log(3)
    runs = [predict_narx(fit.model, replace(log, voltage_v=v)) for v in (None, log.voltage_v + 1)]
    assert np.array_equal(runs[0].voltage_v, runs[1].voltage_v)
    assert (runs[0].rmse_v, runs[1].rmse_v) == (None, pytest.approx(1, abs=0.01))


def test_leaving_the_trained_region_warns_and_stays_bounded(fit):
    log = field_log(1)
    assert predict_narx(fit.model, log).warnings == ()
    for strange, what in (
        (replace(log, current_a=30 * log.current_a), "the current runs"),
        (replace(log, temperature_c=np.full(3000, -10.0)), "the temperature runs"),
    ):
        found = predict_narx(fit.model, strange)
        assert any(what in warning for warning in found.warnings)
        assert found.outside.mean() > 0.8


def test_a_new_combination_of_known_values_warns():
    log = replace(field_log(1), temperature_c=np.linspace(10, 40, 3000))
    model = train_narx([log], replace(QUICK, epochs=1, refine_epochs=0)).model
    hot_when_full = Recording(np.arange(5.0), np.zeros(5), temperature_c=np.full(5, 39.0))
    assert "together" in predict_narx(model, hot_when_full, 0.95).warnings[-1]
    assert not any("together" in w for w in predict_narx(model, hot_when_full, 0.2).warnings)


def test_the_seed_decides_the_net():
    brief = replace(QUICK, epochs=2, refine_epochs=2)
    nets = [train_narx([field_log(1)], replace(brief, seed=seed)).model for seed in (1, 1, 2)]
    assert nets[0] == nets[1] != nets[2]


def test_long_logs_are_refined_on_windows(monkeypatch):
    monkeypatch.setattr(training, "_MOST_REFINED", 4500)
    monkeypatch.setattr(training, "_WINDOW", 150)
    model = train_narx([field_log(1), field_log(2)], QUICK).model
    assert predict_narx(model, field_log(3)).rmse_v < 0.004


def test_real_drive_cycles_predict_another(real_data):
    names = ("cycle_1", "cycle_2", "cycle_3", "us06")
    *logs, us06 = (read_recording(real_data / f"panasonic_18650pf/25c_{n}.mat") for n in names)
    found = predict_narx(train_narx(logs, NarxOptions(2.9, nominal_v=3.6)).model, us06, 1.0)
    assert found.nrmse_percent <= 0.55
