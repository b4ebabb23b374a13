"""The paper's network, over numpy's arrays or JAX's."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from amplease.cell.compiling import Floats

HIDDEN = (128, 128, 64, 64)

A = TypeVar("A", bound=Any)
Layers = Sequence[tuple[Floats, Floats]]  # Weights and biases.


def forward(
    layers: Sequence[tuple[A, A]],
    inputs: A,
    rectify: Callable[[A], A],
    masks: Sequence[A] | None = None,
) -> A:
    """One output for each row of inputs. `masks` are the dropout after each hidden layer."""
    for n, (weights, biases) in enumerate(layers[:-1]):
        inputs = rectify(inputs @ weights + biases)
        if masks is not None:
            inputs = inputs * masks[n]
    weights, biases = layers[-1]
    outputs: A = (inputs * weights[:, 0]).sum(axis=-1) + biases[0]
    return outputs


def act(actor: Layers, observations: Floats) -> Floats:
    action: Floats = np.tanh(forward(actor, 2 * observations - 1, lambda x: np.maximum(x, 0.0)))
    return action
