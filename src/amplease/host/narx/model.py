"""A trained net, and its file."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

import numpy as np

from amplease.base import toml_file
from amplease.base.errors import InputError
from amplease.base.ranges import Range
from amplease.base.schema import BadValueError, Celsius, Limits, Positive, unstructure
from amplease.host.narx.network import INPUTS, Layers

Weights = Annotated[tuple[float, ...], Limits(INPUTS, INPUTS)]


@dataclass(frozen=True)
class Neuron:
    weights: Weights  # Of the regressors and slow currents in their own units, then the bias.
    output_v: float


@dataclass(frozen=True)
class Region:
    """Where the logs went. Every step of them is within `reach` of a landmark."""

    current_a: Range
    temperature_c: Range
    soc: Range
    voltage_v: Range
    usual_c: Celsius
    reach: Positive
    landmarks: Annotated[tuple[tuple[float, ...], ...], Limits(1, 10_000)]  # The first three.

    def __post_init__(self) -> None:
        if any(len(landmark) != 3 for landmark in self.landmarks):
            raise BadValueError("landmarks", "each needs a current, a temperature and a soc")


@dataclass(frozen=True)
class NarxModel:
    kind: Literal["narx"]
    rate_hz: Annotated[float, Limits(1e-9, 1000)]
    capacity_ah: Annotated[float, Limits(1e-6, 1e6)]
    nominal_v: Positive
    direct: Weights
    neuron: Annotated[tuple[Neuron, ...], Limits(1, 1000)]
    region: Region

    @property
    def layers(self) -> Layers:
        hidden = np.array([each.weights for each in self.neuron]).T.copy()
        return hidden, np.array([each.output_v for each in self.neuron]), np.array(self.direct)


def save_narx(path: str | Path, model: NarxModel) -> None:
    path = Path(path)
    toml_file.write_toml(path, unstructure(model))


def load_narx(path: str | Path) -> NarxModel:
    path = Path(path)
    table = toml_file.read_toml(path)
    if "kind" not in table:
        raise InputError(f"{path}: is not a model that `amplease narx train` wrote")
    return toml_file.load(NarxModel, path, table)
