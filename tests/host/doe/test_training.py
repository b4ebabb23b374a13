import json
import zipfile

import numpy as np
import pytest

from amplease.base.errors import InputError
from amplease.host.doe import load_agent, save_agent
from amplease.host.doe.learning import td3
from amplease.host.doe.learning.agent import SHIPPED
from amplease.host.doe.learning.network import act
from amplease.host.doe.training import Schedule, actor_of, train, train_round

# One shape for every test, so that JAX compiles once.
SMALL = Schedule(cells=2, updates=100, rounds_a_checkpoint=1, trial_episodes=1, replay_rows=8000)


class TwoSteps:
    """The first action earns nothing at once. The second step pays by how near it was to a goal."""

    def reset(self, seed):
        self.goal = np.random.default_rng(seed).uniform(-0.7, 0.7, 500)
        self.miss = None
        return self.seen(self.goal), {}

    @staticmethod
    def seen(goal, miss=None):
        seen = np.full((len(goal), 43), 0.5)
        seen[:, :8] = (goal[:, None] + 1) / 2
        if miss is not None:
            seen[:, 8:16], seen[:, 16:24] = 1.0, miss[:, None] / 2
        return seen

    def step(self, actions):
        last, no = self.miss is not None, np.zeros(len(self.goal), dtype=bool)
        self.miss = self.miss if last else abs(actions[:, 0] - self.goal)
        return self.seen(self.goal, self.miss), (1 - 2 * self.miss) * last, no | last, no, {}


def test_td3_learns_a_task_whose_reward_comes_late():
    rng, goals = np.random.default_rng(0), np.linspace(-0.6, 0.6, 25)
    learner, replay = td3.new_learner(rng, 43), np.empty((0, 89), np.float32)
    assert abs(act(actor_of(learner), TwoSteps.seen(goals)) - goals).mean() > 0.3
    for _ in range(8):
        learner, replay = train_round(learner, replay, TwoSteps(), rng, SMALL)
    assert abs(act(actor_of(learner), TwoSteps.seen(goals)) - goals).mean() < 0.1
    for critic in learner.critics:
        hit, missed = (td3.value(critic, TwoSteps.seen(goals), goals + off) for off in (0, 0.4))
        assert hit.mean() > missed.mean() + 0.2


def test_a_stopped_training_resumes_to_the_same_state(tmp_path):
    def stop(done):
        if done:
            raise KeyboardInterrupt

    whole, parts, met = tmp_path / "whole", tmp_path / "parts", []
    agent = train(200, 7, whole, lambda done: None, SMALL)
    with pytest.raises(KeyboardInterrupt):
        train(200, 7, parts, stop, SMALL)
    assert train(200, 7, parts, met.append, SMALL).history == agent.history
    assert met == [100]
    assert parts.read_bytes() == whole.read_bytes()
    assert agent.history.updates == (0, 100, 200)
    for updates, seed in ((200, 8), (100, 7)):
        with pytest.raises(InputError, match="holds 200 updates with --seed 7"):
            train(updates, seed, parts, met.append, SMALL)
    with pytest.raises(InputError, match="is no agent file"):
        load_agent(parts)


def test_the_shipped_agent_is_small_and_says_how_it_was_made(tmp_path):
    agent = load_agent()
    history = agent.history
    assert SHIPPED.stat().st_size < 200_000
    assert [len(biases) for _, biases in agent.layers] == [128, 128, 64, 64, 1]
    assert f"train --updates {history.updates[-1]} --seed {history.seed}" in history.command
    assert max(history.rewards) > history.rewards[0] + 100
    save_agent(tmp_path / "copy.npz", agent)
    assert (tmp_path / "copy.npz").read_bytes() == SHIPPED.read_bytes()
    with np.load(SHIPPED, allow_pickle=False) as arrays:
        assert (arrays["weights0"] == agent.layers[0][0]).all()


@pytest.mark.parametrize(
    ("header", "arrays", "cause"),
    [
        ({"version": 2}, {}, "has version 2"),
        ({"rewards": [1.0]}, {}, "rewards"),
        ({}, {"weights0": np.zeros((42, 128))}, "weights0 must be 43 by 128"),
        ({}, {"biases4": np.array([np.nan])}, "biases4"),
        ({}, {"biases4": np.array([print])}, "is no agent file"),
        ({}, {"more": np.zeros(10**6)}, "is no agent file"),
    ],
)
def test_a_bad_agent_file_is_refused(tmp_path, header, arrays, cause):
    path = tmp_path / "bad.npz"
    with np.load(SHIPPED) as good:
        text = json.dumps(json.loads(good["header.json"]) | header)
        np.savez_compressed(path, **{k: good[k] for k in good if k != "header.json"} | arrays)
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("header.json", text)
    with pytest.raises(InputError, match=cause):
        load_agent(path)
