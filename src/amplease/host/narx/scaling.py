"""The coordinates that the net is trained in.

The regressors are lagged copies of each other. So each input is what the ones before it leave
unexplained of a regressor, scaled to ±2. This is linear, and folds into the weights afterwards.
"""

from dataclasses import dataclass

import numpy as np

from amplease.cell.compiling import Floats
from amplease.host.narx.logs.preparation import TEMPERATURE, VOLTAGE
from amplease.host.narx.network import INPUTS, Layers, layers
from amplease.host.subset.space import blocks, covariance, extremes

# State of charge first, or temperature would stand in for it. The slow currents stay apart from
# the voltages, so that the paper's regressors can be used without them, and they without feedback.
_ORDERS = ([4, 0, 1, 2, 3, 5, 6], [4, 0, 1, 2, 7, 8])
_LEAST_PART = 0.02  # Of a regressor's span. Less than that left over is not magnified further.
_LEAST_C = 2.0


@dataclass(frozen=True)
class Scaling:
    mixing: Floats  # From the features and a 1 to the net's inputs.
    middle_v: float
    span_v: float

    def inputs(self, features: Floats) -> Floats:
        inputs: Floats = features @ self.mixing[:, :-1].T
        inputs += self.mixing[:, -1]
        return inputs

    def targets(self, voltage_v: Floats) -> Floats:
        return (voltage_v - self.middle_v) / self.span_v

    @property
    def feedback(self) -> Floats:
        return self.mixing[:, VOLTAGE : VOLTAGE + 2] * self.span_v

    def in_units(self, weights: Floats) -> Layers:
        """For a net that takes the features as they are, and gives volts."""
        hidden, output, direct = layers(weights)
        direct_v = self.span_v * direct @ self.mixing
        direct_v[-1] += self.middle_v
        return self.mixing.T @ hidden, self.span_v * output, direct_v


def find_scaling(features: Floats) -> Scaling:
    low, high = extremes(features)
    spans, (mean, spread) = high - low, covariance(features)
    unmixing = np.zeros_like(spread)
    for chain in _ORDERS:
        order = [n for n in chain if spans[n] > 1e-9 * abs(mean[n])]
        kept = np.ix_(order, order)
        factor = np.linalg.cholesky(spread[kept] + np.diag((1e-5 * spans[order]) ** 2))
        unmixing[kept] = np.linalg.inv(factor / np.diag(factor))
    parts = (abs(unmixing @ (features[block] - mean).T) for block in blocks(len(features)))
    reach = np.max([part.max(axis=1) for part in parts], axis=0)
    reach = np.maximum(reach, _LEAST_PART * spans)
    reach[TEMPERATURE] = max(reach[TEMPERATURE], _LEAST_C)
    mixing = np.eye(INPUTS)
    mixing[:-1, :-1] = 2 * unmixing / np.where(reach > 0, reach, 1.0)[:, None]
    mixing[:-1, -1] = -mixing[:-1, :-1] @ mean
    return Scaling(mixing, float(mean[VOLTAGE]), float(spans[VOLTAGE]))
