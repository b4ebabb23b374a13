"""A trained agent and its file. Using one needs only numpy."""

from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Annotated

import numpy as np

from amplease.base.errors import InputError
from amplease.base.schema import BadValueError, Limits, structure, unstructure
from amplease.cell.compiling import Floats
from amplease.host.doe.learning.archive import Arrays, load_archive, save_archive
from amplease.host.doe.learning.episode import OBSERVATIONS
from amplease.host.doe.learning.network import HIDDEN, Layers, act

SHIPPED = Path(__file__).with_name("agent.npz")
_MAX_BYTES = 2**22

Count = Annotated[int, Limits(0, 2**63)]
Reward = Annotated[float, Limits(-1e6, 1e6)]


@dataclass(frozen=True)
class History:
    """How an agent was made. `rewards` is its learning curve, after each count of `updates`."""

    command: Annotated[str, Limits(0, 4096)]
    seed: Count
    updates: Annotated[tuple[Count, ...], Limits(1, 10_000)]
    rewards: Annotated[tuple[Reward, ...], Limits(1, 10_000)]

    def __post_init__(self) -> None:
        if len(self.updates) != len(self.rewards):
            raise BadValueError("rewards", "needs one value for each of updates")


@dataclass(frozen=True)
class Agent:
    layers: Layers
    history: History

    def act(self, observations: Floats) -> Floats:
        """An action in [−1, 1] for each row of observations."""
        return act(self.layers, observations)


def load_agent(path: str | Path = SHIPPED) -> Agent:
    """By default, the one that comes with amplease."""
    header, arrays = load_archive(Path(path), "agent", _MAX_BYTES)
    return agent_of(Path(path), header, arrays)


def save_agent(path: str | Path, agent: Agent) -> None:
    path = Path(path)
    save_archive(path, "agent", unstructure(agent.history), named_layers(agent.layers))


def named_layers(layers: Layers) -> Arrays:
    return {
        f"{name}{n}": array.astype(np.float32)
        for n, layer in enumerate(layers)
        for name, array in zip(("weights", "biases"), layer, strict=True)
    }


def agent_of(path: Path, header: dict[str, object], arrays: Arrays) -> Agent:
    def checked(name: str, *shape: int) -> Floats:
        array = arrays.get(name)
        if array is None or array.shape != shape or not (abs(array) < 1e6).all():
            raise InputError(f"{path}: {name} must be {' by '.join(map(str, shape))} usual numbers")
        return array.astype(float)

    sizes = pairwise((OBSERVATIONS, *HIDDEN, 1))
    layers = [
        (checked(f"weights{n}", a, b), checked(f"biases{n}", b)) for n, (a, b) in enumerate(sizes)
    ]
    try:
        return Agent(layers, structure(History, header))
    except BadValueError as error:
        raise InputError(f"{path}: {error}") from None
