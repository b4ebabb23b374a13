"""TD3 for one action in [−1, 1]: twin critics, target networks and delayed policy updates."""

from collections.abc import Callable
from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array
from numpy.typing import NDArray

from amplease.host.doe.learning.network import HIDDEN, forward

DISCOUNT = 0.9
BATCH = 256
_DROPOUT = (0.2, 0.2, 0.1, 0.1)
_DELAY = 2  # Updates of the critics for each of the actor and the targets.
_TARGET_RATE = 0.01
_TARGET_NOISE, _TARGET_NOISE_LIMIT = 0.1, 0.25
_ACTION_GAIN = 3.0  # Or a critic is slow to notice one action among so many observations.
_SATURATED = 2.0  # Beyond this the tanh passes too little gradient for the actor to come back.
_MASK_ROWS = 2048
_ADAM = optax.flatten(optax.adam(5e-4))
# For matrices this small, XLA's older routines are the faster.
_PLAIN_PRODUCTS = {"xla_cpu_experimental_ynn_fusion_type": ""}

Network = list[tuple[Array, Array]]
Critics = tuple[Network, Network]
Drawn = tuple[Any, Any, Any]  # Rows of the replay, target noise, and places in the masks.


class Learner(NamedTuple):
    actor: Network
    critics: Critics
    target_actor: Network
    target_critics: Critics
    actor_moments: Any
    critic_moments: Any


def new_learner(rng: np.random.Generator, observations: int) -> Learner:
    actor = _new_network(rng, observations)
    critics = (_new_network(rng, observations + 1), _new_network(rng, observations + 1))
    return Learner(actor, critics, actor, critics, _ADAM.init(actor), _ADAM.init(critics))


def learn(
    learner: Learner,
    replay: NDArray[np.float32],
    filled: int,
    updates: int,
    rng: np.random.Generator,
) -> Learner:
    """So many updates of the critics, and half as many of the actor and the targets.

    A row of `replay` is an observation, the action, the reward, 0 if the episode ended there or
    else 1, and the next observation. Its first `filled` rows are drawn from.
    """
    shape = (updates // _DELAY, _DELAY * BATCH)
    rows = rng.integers(filled, size=shape, dtype=np.int32)
    noise = _TARGET_NOISE * rng.standard_normal(shape, dtype=np.float32)
    # Drawing masks afresh takes longer than the update, so each pass takes a slice of one stock.
    stock = [
        (rng.random((_MASK_ROWS + BATCH, width), dtype=np.float32) >= rate) / np.float32(1 - rate)
        for rate, width in zip(_DROPOUT, HIDDEN, strict=True)
    ]
    places = rng.integers(_MASK_ROWS, size=(shape[0], 2 * _DELAY + 1, len(HIDDEN)), dtype=np.int32)
    noise = noise.clip(-_TARGET_NOISE_LIMIT, _TARGET_NOISE_LIMIT)
    return _compiled()(learner, replay, stock, (rows, noise, places))


def value(critic: Network, seen: Array, action: Array, masks: list[Array] | None = None) -> Array:
    inputs = jnp.concatenate([2 * seen - 1, _ACTION_GAIN * action[:, None]], axis=1)
    return forward(critic, inputs, jax.nn.relu, masks)


@cache
def _compiled() -> Callable[..., Learner]:
    try:
        jax.jit(lambda x: x, compiler_options=_PLAIN_PRODUCTS).lower(0.0).compile()
    except (RuntimeError, TypeError):  # Another release of JAX, which has no such choice.
        return jax.jit(_learn)
    return jax.jit(_learn, compiler_options=_PLAIN_PRODUCTS)


def _learn(learner: Learner, replay: Array, stock: list[Array], drawn: Drawn) -> Learner:
    size = replay.shape[1] // 2 - 1

    def masks(places: Array) -> list[Array]:
        return [jax.lax.dynamic_slice_in_dim(s, places[n], BATCH) for n, s in enumerate(stock)]

    def critic_update(learner: Learner, given: tuple[Array, Array, Array]) -> tuple[Learner, None]:
        batch, target, places = given
        both = masks(places[0]), masks(places[1])
        return _train_critics(learner, batch[:, :size], batch[:, size], target, both), None

    def cycle(learner: Learner, drawn: Drawn) -> tuple[Learner, None]:
        rows, noise, places = drawn
        batch = replay[rows]
        later = _target_value(learner, batch[:, -size:], noise)
        target = batch[:, size + 1] + DISCOUNT * batch[:, size + 2] * later
        given = (
            batch.reshape(_DELAY, BATCH, -1),
            target.reshape(_DELAY, BATCH),
            places[1:].reshape(_DELAY, 2, -1),
        )
        learner = jax.lax.scan(critic_update, learner, given)[0]
        return _train_actor(learner, batch[:BATCH, :size], masks(places[0])), None

    return jax.lax.scan(cycle, learner, drawn)[0]


def _target_value(learner: Learner, seen: Array, noise: Array) -> Array:
    drive = forward(learner.target_actor, 2 * seen - 1, jax.nn.relu)
    action = (jnp.tanh(drive) + noise).clip(-1, 1)
    return jnp.minimum(*(value(critic, seen, action) for critic in learner.target_critics))


def _train_critics(
    learner: Learner, seen: Array, action: Array, target: Array, masks: tuple[list[Array], ...]
) -> Learner:
    def loss(critics: Critics) -> Array:
        first, second = (value(c, seen, action, m) for c, m in zip(critics, masks, strict=True))
        return jnp.mean((first - target) ** 2 + (second - target) ** 2)

    change, moments = _ADAM.update(jax.grad(loss)(learner.critics), learner.critic_moments)
    critics = optax.apply_updates(learner.critics, change)
    return learner._replace(critics=critics, critic_moments=moments)


def _train_actor(learner: Learner, seen: Array, masks: list[Array]) -> Learner:
    (first, second), half = learner.critics, BATCH // 2

    def loss(actor: Network) -> Array:
        """The critics' mean, with each judging half of the batch, for half the work."""
        drive = forward(actor, 2 * seen - 1, jax.nn.relu, masks)
        action = jnp.tanh(drive)
        values = value(first, seen[:half], action[:half]), value(second, seen[half:], action[half:])
        return (jax.nn.relu(abs(drive) - _SATURATED) ** 2 - jnp.concatenate(values)).mean()

    change, moments = _ADAM.update(jax.grad(loss)(learner.actor), learner.actor_moments)
    actor = optax.apply_updates(learner.actor, change)
    target_actor, target_critics = optax.incremental_update(
        (actor, learner.critics), (learner.target_actor, learner.target_critics), _TARGET_RATE
    )
    return learner._replace(
        actor=actor, actor_moments=moments, target_actor=target_actor, target_critics=target_critics
    )


def _new_network(rng: np.random.Generator, inputs: int) -> Network:
    def drawn(fan_in: int, *shape: int) -> Array:
        values: Array = jax.device_put(rng.uniform(-1, 1, shape).astype(np.float32) / fan_in**0.5)
        return values

    return [(drawn(a, a, b), drawn(a, b)) for a, b in pairwise((inputs, *HIDDEN, 1))]
