"""The net: 22 sigmoids and a direct path from the seven regressors, two slow currents and a 1.

Its weights are one vector: each input's weight in every neuron, then each neuron's in the output,
then each input's in the output.
"""

import numpy as np
from numpy.typing import ArrayLike

from amplease.cell.compiling import Floats

NEURONS = 22
INPUTS = 10

Layers = tuple[Floats, Floats, Floats]


def layers(weights: Floats) -> Layers:
    table = weights[:-INPUTS].reshape(INPUTS + 1, NEURONS)
    return table[:-1], table[-1], weights[-INPUTS:]


def joined(hidden: ArrayLike, output: ArrayLike, direct: ArrayLike) -> Floats:
    """The inverse of `layers`. Each part is broadcast to its shape."""
    parts = ((hidden, (INPUTS, NEURONS)), (output, (NEURONS,)), (direct, (INPUTS,)))
    return np.concatenate([np.broadcast_to(*part).ravel() for part in parts], dtype=float)
