"""Each use of chance has a stream of its own, so no seed makes a judged cell a training cell."""

from enum import IntEnum

import numpy as np


class Stream(IntEnum):
    WEIGHTS = 1
    TRAINING = 2
    TRIALS = 3
    DESIGN = 4
    PLAN_CYCLES = 5
    VALIDATION_CYCLE = 6
    HELD_OUT = 7
    NOISE = 8


def generator(seed: int, stream: Stream, number: int = 0) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(stream, number)))
