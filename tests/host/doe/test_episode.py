import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env
from scipy.integrate import solve_ivp

from amplease.base.errors import InputError
from amplease.host.doe import load_agent
from amplease.host.doe.environment import CellTestEnv, CellTestVectorEnv
from amplease.host.doe.learning.coverage import Coverage, band_energy_s
from amplease.host.doe.learning.episode import Episode, points
from amplease.host.doe.population import CHEMISTRIES, random_cell, sibling
from amplease.host.doe.steps import draw_steps_s
from amplease.sim.cell import CellModel, load_cell


def test_the_environment_passes_gymnasiums_checker():
    check_env(CellTestEnv(), skip_render_check=True)


def test_many_cells_run_to_the_end_within_their_spaces_and_start_again():
    cells = CellTestVectorEnv(5)
    with pytest.raises(ResetNeeded):
        cells.step(np.zeros((5, 1)))
    seen, ended = [cells.reset(seed=3)[0]], np.zeros(5, dtype=bool)
    agent = load_agent()
    with pytest.raises(InputError, match="finite"):
        cells.step(np.full((5, 1), np.nan))
    while not ended.any():
        after, _, ended, _, _ = cells.step(agent.act(seen[-1])[:, None])
        seen.append(after)
    assert ended.all()
    assert all(each in cells.observation_space for each in seen)
    assert np.shape(seen)[1:] == (5, 43)
    assert (np.ptp(seen, axis=(0, 1)) > 0.05).all()  # No observation is idle.
    after, rewards, ended, _, _ = cells.step(cells.action_space.sample())
    assert not np.column_stack([ended, rewards, after[:, 15:]]).any()


def test_the_bands_are_those_of_a_numerical_filter():
    taus_s, lags = np.array([2.0, 8.0, 32.0]), np.array([0.3, -0.2, 0.1])

    def rates(_, y):
        return [*((-0.7 - y[:3]) / taus_s), *np.diff([-0.7, *y[:3]]) ** 2]

    solved = solve_ivp(rates, (0, 11), [*lags, 0, 0, 0], rtol=1e-10, atol=1e-12).y[:, -1]
    energy_s, after = band_energy_s(lags[None], np.array([-0.7]), taus_s, 11.0)
    assert [*after[0], *energy_s[0]] == pytest.approx(solved)


def test_even_coverage_scores_1_and_a_narrow_one_less():
    coverage = Coverage(2, np.ones(56))
    for n in range(56):
        place, current = np.array([n // 7 + 0.5, 0.5]) / 8, np.array([n % 7 - 3, 0]) / 3.5
        coverage.add(place, place, current, 1.0)
    even, narrow = coverage.scores().T
    assert even[:3] == pytest.approx(1)
    assert narrow == pytest.approx(np.array([1 / 8, 1 / 8, 1 / 56, 0]) / -np.expm1(-1.5), rel=1e-4)


def test_time_spent_at_rest_costs_more_and_more():
    episode = Episode([load_cell("builtin:lg-m50")], np.full(50, 60.0), 25)
    rewards = np.array([episode.step([0.0])[0] for _ in range(50)])
    assert (np.diff(rewards) < 0).all()
    assert rewards.sum() < 0


def test_the_shipped_agent_beats_rest_and_chance_on_cells_it_never_met():
    def earned(policy):
        rng = np.random.default_rng(12345)
        cells = [random_cell(rng) for _ in range(8)]
        return points(Episode(cells, draw_steps_s(rng, 4 * 3600, 10), 25), policy)

    rng = np.random.default_rng(0)
    trained = earned(load_agent().act)
    assert (trained > earned(lambda seen: np.zeros(len(seen))) + 100).all()
    assert trained.mean() > earned(lambda seen: rng.uniform(-1, 1, len(seen))).mean() + 50


def test_the_population_is_wide():
    rng = np.random.default_rng(0)
    cells = [random_cell(rng) for _ in range(60)]
    assert len({cell.name for cell in cells}) == len(CHEMISTRIES)
    assert {len(cell.rc) for cell in cells} == {3}
    assert max(c.capacity_ah for c in cells) > 50 * min(c.capacity_ah for c in cells)


@pytest.mark.parametrize("name", ["lg-m50", "nimh-4s", "xecm-26ah"])
def test_a_sibling_has_three_pairs_and_about_the_same_settled_drop(name):
    def drop_v(cell):
        model = CellModel(cell)
        run = model.run([0, 0, 1800], [0, -rate_a, -rate_a], model.rested(0.8))
        return run.voltage_v[-1] - np.interp(run.soc[-1], cell.ocv.soc, cell.ocv.voltage_v)

    cell = load_cell(f"builtin:{name}").pack
    rate_a, other = cell.capacity_ah / 5, sibling(cell, np.random.default_rng(0))
    assert len({np.median(pair.tau_s) for pair in other.rc}) >= 3
    assert 0.75 < drop_v(other) / drop_v(cell) < 1.3
