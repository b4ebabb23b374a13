"""The episode as Gymnasium environments. Importing this needs the `train` extra."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.spaces import Box
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from amplease.base.errors import InputError
from amplease.host.doe.learning.episode import OBSERVATIONS, Episode, random_episode

__all__ = ["CellTestEnv", "CellTestVectorEnv"]

Values = NDArray[np.float32]
Info = dict[str, Any]


class CellTestVectorEnv(VectorEnv[Values, Values, NDArray[Any]]):
    """Many random cells at once. All end on the same step, and the next step starts new ones."""

    def __init__(self, num_envs: int = 16) -> None:
        self.metadata = {"autoreset_mode": AutoresetMode.NEXT_STEP}
        self.num_envs = num_envs
        self.single_observation_space, self.single_action_space = _spaces()
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self._episode: Episode | None = None

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Values, Info]:
        super().reset(seed=seed)
        self._episode = random_episode(self.np_random, self.num_envs)
        return self._episode.observe().astype(np.float32), {}

    def step(
        self, actions: Values
    ) -> tuple[Values, NDArray[Any], NDArray[Any], NDArray[Any], Info]:
        episode, no = self._episode, np.zeros(self.num_envs, dtype=bool)
        if episode is not None and episode.done:
            return self.reset()[0], np.zeros(self.num_envs), no, no.copy(), {}
        seen, rewards, done = _step(episode, actions)
        return seen, rewards, no | done, no, {}


class CellTestEnv(gymnasium.Env[Values, Values]):
    """One random cell for each episode. The time left is observed, so its end is no truncation."""

    def __init__(self) -> None:
        self.observation_space, self.action_space = _spaces()
        self._episode: Episode | None = None

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Values, Info]:
        super().reset(seed=seed)
        self._episode = random_episode(self.np_random, 1)
        return self._episode.observe()[0].astype(np.float32), {}

    def step(self, action: Values) -> tuple[Values, float, bool, bool, Info]:
        seen, rewards, done = _step(self._episode, action)
        return seen[0], float(rewards[0]), done, False, {}


def _spaces() -> tuple[gymnasium.Space[Any], gymnasium.Space[Any]]:
    return Box(0.0, 1.0, (OBSERVATIONS,)), Box(-1.0, 1.0, (1,))


def _step(episode: Episode | None, actions: Values) -> tuple[Values, NDArray[Any], bool]:
    if episode is None or episode.done:
        raise gymnasium.error.ResetNeeded("call reset before this step")
    levels = np.asarray(actions, dtype=float).ravel()
    if levels.shape != episode.current_a.shape or not np.isfinite(levels).all():
        raise InputError("a step needs one finite action for each cell")
    rewards = episode.step(levels)
    return episode.observe().astype(np.float32), rewards, episode.done
