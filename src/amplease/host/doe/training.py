"""Trains the agent. Importing this needs the `train` extra."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from gymnasium.vector import VectorEnv
from numpy.typing import NDArray

from amplease.base.errors import InputError
from amplease.base.schema import unstructure
from amplease.cell.compiling import Floats
from amplease.host.doe.environment import CellTestVectorEnv
from amplease.host.doe.learning import td3
from amplease.host.doe.learning.agent import Agent, History, agent_of, named_layers
from amplease.host.doe.learning.archive import load_archive, save_archive
from amplease.host.doe.learning.episode import OBSERVATIONS, Policy, points, random_episode
from amplease.host.doe.learning.network import Layers, act
from amplease.host.doe.random_streams import Stream, generator

__all__ = ["train_agent"]

MAX_UPDATES = 10_000_000
_CHECKPOINT_BYTES = 2**28

Rows = NDArray[np.float32]


@dataclass(frozen=True)
class Schedule:
    """A round is one episode of a batch of cells, and then some updates."""

    cells: int = 12
    updates: int = 1000
    rounds_a_checkpoint: int = 5
    trial_episodes: int = 2
    replay_rows: int = 250_000
    exploration: float = 0.25


@dataclass(frozen=True)
class _Progress:
    learner: td3.Learner
    replay: Rows  # Oldest first.
    best: Agent  # Of those tried so far, with the whole learning curve.


def train_agent(
    updates: int,
    seed: int = 0,
    checkpoint: Path | None = None,
    progress: Callable[[float], None] = lambda updates: None,
    *,
    restart: bool = False,
) -> Agent:
    """Returns the best agent met. Goes on from `checkpoint` if it exists, with the same result."""
    return train(updates, seed, checkpoint, progress, Schedule(), restart=restart)


def train(
    updates: int,
    seed: int,
    checkpoint: Path | None,
    progress: Callable[[float], None],
    schedule: Schedule,
    *,
    restart: bool = False,
) -> Agent:
    if not schedule.updates <= updates <= MAX_UPDATES or updates % schedule.updates:
        raise InputError(
            f"--updates: must be a multiple of {schedule.updates:,}, from that to "
            f"{MAX_UPDATES:,}, and is {updates:,}"
        )
    if not 0 <= seed < 2**63:
        raise InputError(f"--seed: must be from 0 to 2^63 − 1, not {seed}")
    learner = td3.new_learner(generator(seed, Stream.WEIGHTS), OBSERVATIONS)
    if checkpoint and checkpoint.exists() and not restart:
        state = _restored(checkpoint, learner, seed, updates)
    else:
        layers = actor_of(learner)
        untrained = Agent(layers, History("", seed, (0,), (_trial(layers, schedule),)))
        state = _Progress(learner, np.empty((0, 2 * OBSERVATIONS + 3), np.float32), untrained)
        if checkpoint:  # A place that cannot be written is better found now.
            _save(checkpoint, state)
    cells = CellTestVectorEnv(schedule.cells)
    for done in range(state.best.history.updates[-1], updates, schedule.updates):
        progress(done)
        rng = generator(seed, Stream.TRAINING, done)
        learner, replay = train_round(state.learner, state.replay, cells, rng, schedule)
        state, now = replace(state, learner=learner, replay=replay), done + schedule.updates
        if now % (schedule.updates * schedule.rounds_a_checkpoint) == 0 or now == updates:
            state = replace(state, best=_better(state.best, actor_of(learner), now, schedule))
            if checkpoint:
                _save(checkpoint, state)
    command = f"amplease doe train --updates {updates} --seed {seed} -o agent.npz"
    return replace(state.best, history=replace(state.best.history, command=command))


def train_round(
    learner: td3.Learner,
    replay: Rows,
    tasks: VectorEnv[Any, Any, Any],
    rng: np.random.Generator,
    schedule: Schedule,
) -> tuple[td3.Learner, Rows]:
    """For any tasks that all end on the same step. The first round acts at random."""
    actor = actor_of(learner)

    def explore(seen: Floats) -> Floats:
        if not len(replay):
            return rng.uniform(-1, 1, len(seen))
        return (act(actor, seen) + rng.normal(0, schedule.exploration, len(seen))).clip(-1, 1)

    rows = _played(tasks, explore, int(rng.integers(2**63)))
    kept = np.concatenate([replay, rows])[-schedule.replay_rows :]
    padded = np.zeros((schedule.replay_rows, kept.shape[1]), np.float32)  # JAX compiles by shape.
    padded[: len(kept)] = kept
    return td3.learn(learner, padded, len(kept), schedule.updates, rng), kept


def actor_of(learner: td3.Learner) -> Layers:
    return [(np.asarray(w, dtype=float), np.asarray(b, dtype=float)) for w, b in learner.actor]


def _played(tasks: VectorEnv[Any, Any, Any], policy: Policy, seed: int) -> Rows:
    rows, ended, (seen, _) = [], False, tasks.reset(seed=seed)
    while not ended:
        actions = policy(seen)
        after, rewards, terminated, truncated, _ = tasks.step(actions[:, None])
        rows.append(np.column_stack([seen, actions, rewards, ~terminated, after]))
        seen, ended = after, (terminated | truncated).any()
    return np.concatenate(rows, dtype=np.float32)


def _trial(layers: Layers, schedule: Schedule) -> float:
    """The mean reward, without noise, on cells that are always the same and never trained on."""
    episodes = (
        random_episode(generator(0, Stream.TRIALS, n), schedule.cells)
        for n in range(schedule.trial_episodes)
    )
    rewards = [points(episode, lambda seen: act(layers, seen)) for episode in episodes]
    return round(float(np.mean(rewards)), 3)


def _better(best: Agent, layers: Layers, updates: int, schedule: Schedule) -> Agent:
    past, reward = best.history, _trial(layers, schedule)
    history = replace(past, updates=(*past.updates, updates), rewards=(*past.rewards, reward))
    return Agent(layers if reward > max(past.rewards) else best.layers, history)


def _save(path: Path, state: _Progress) -> None:
    leaves = {f"learner{n}": np.asarray(a) for n, a in enumerate(jax.tree.leaves(state.learner))}
    arrays = {**named_layers(state.best.layers), **leaves, "replay": state.replay}
    save_archive(path, "checkpoint", unstructure(state.best.history), arrays)


def _restored(path: Path, like: td3.Learner, seed: int, updates: int) -> _Progress:
    header, arrays = load_archive(path, "checkpoint", _CHECKPOINT_BYTES)
    best, (leaves, tree) = agent_of(path, header, arrays), jax.tree.flatten(like)
    if best.history.seed != seed or best.history.updates[-1] > updates:
        raise InputError(
            f"{path}: holds {best.history.updates[-1]:,} updates with --seed {best.history.seed}; "
            "go on with that seed and at least as many, or give --restart"
        )
    saved = [arrays.get(f"learner{n}", np.empty(0)) for n in range(len(leaves))]
    replay = arrays.get("replay", np.empty(0))
    if [a.shape for a in saved] != [a.shape for a in leaves] or replay.shape[1:] != (
        2 * OBSERVATIONS + 3,
    ):
        raise InputError(f"{path}: does not hold the whole state of a training; give --restart")
    return _Progress(jax.tree.unflatten(tree, map(jnp.asarray, saved)), replay, best)
