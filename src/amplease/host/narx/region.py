"""The region that a net was trained on, and where a prediction leaves it."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from amplease.base.ranges import Range
from amplease.cell.compiling import Floats
from amplease.host.narx.logs.preparation import CURRENT, SOC, TEMPERATURE, VOLTAGE
from amplease.host.narx.model import Region
from amplease.host.subset.gaps import tree_of
from amplease.host.subset.selection import covering_rows
from amplease.host.subset.space import extremes

_LANDMARKS = 400
_MARGIN = 0.1  # Beyond the logs' own widest gap to the landmarks, in spans.
_SLACK = 0.03  # Beyond a range, in spans.
_LEAST_SPANS = (1e-9, 10.0, 0.2)  # So that a steady temperature does not make 1 °C seem far.


def find_region(regressors: Floats) -> Region:
    low, high = extremes(regressors)
    columns = [CURRENT, TEMPERATURE, SOC]
    ranges = [Range(float(low[n]), float(high[n])) for n in (*columns, VOLTAGE)]
    rows, widest_gap = covering_rows(regressors[:, columns], _LANDMARKS)
    landmarks = [tuple(float(f"{v:.4g}") for v in row) for row in regressors[rows][:, columns]]
    usual_c = float(np.median(regressors[:, TEMPERATURE]))
    current_a, temperature_c, soc, voltage_v = ranges
    reach = widest_gap + _MARGIN
    return Region(current_a, temperature_c, soc, voltage_v, usual_c, reach, tuple(landmarks))


def departures(
    region: Region, time_s: Floats, signals: tuple[Floats, Floats, Floats, Floats]
) -> tuple[NDArray[np.bool_], list[str]]:
    """The rows outside, and warnings. `signals` are current, temperature, soc and voltage."""
    outside, warnings = np.zeros(len(time_s), bool), []
    for rows, what in _checks(region, signals):
        if rows.any():
            outside |= rows
            warnings.append(
                f"outside the region that the net was trained on in {rows.sum():,} of the "
                f"rows, first at {time_s[rows.argmax()]:.6g} s: {what}"
            )
    return outside, warnings


def _checks(
    region: Region, signals: tuple[Floats, Floats, Floats, Floats]
) -> Iterator[tuple[NDArray[np.bool_], str]]:
    ranges = (region.current_a, region.temperature_c, region.soc, region.voltage_v)
    spans = np.maximum(np.ptp(ranges, axis=1), (*_LEAST_SPANS, 0.0))
    names = (("current", " A"), ("temperature", " °C"), ("state of charge", ""), ("voltage", " V"))
    within = np.ones(len(signals[0]), bool)
    for values, (low, high), span, (name, unit) in zip(signals, ranges, spans, names, strict=True):
        rows = (values < low - _SLACK * span) | (values > high + _SLACK * span)
        within &= ~rows | (name == "voltage")  # Which has no part in the combination.
        runs = f"runs from {values.min():.3g} to {values.max():.3g}{unit}"
        yield rows, f"the {name} {runs}, and in the logs from {low:.3g} to {high:.3g}{unit}"
    tree = tree_of(np.array(region.landmarks) / spans[:3])
    points = np.column_stack(signals[:3]) / spans[:3]
    apart = np.isinf(tree.query(points, distance_upper_bound=region.reach)[0])
    yield apart & within, "the logs never had this current, temperature and charge together"
