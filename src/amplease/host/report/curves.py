"""Long arrays as plots over time."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

_GROUPS = 1200


def over_time(time_s: Floats, values: Floats, name: str, colour: str) -> dict[str, Any]:
    """Thinned to the lowest and highest row of each group. Millions of rows need numpy for that."""
    size = -(-len(values) // _GROUPS)
    groups = np.pad(values, (0, -len(values) % size), "edge").reshape(-1, size)
    peaks = np.array([groups.argmin(axis=1), groups.argmax(axis=1)]) + size * np.arange(len(groups))
    rows = np.unique([0, *peaks.ravel(), len(values) - 1])
    x = time_s[rows] / (3600 if time_title(time_s).endswith("h") else 1)
    line = {"color": colour, "width": 1}
    return {"x": x, "y": values[rows], "name": name, "mode": "lines", "line": line}


def time_title(time_s: Floats) -> str:
    return "Time / h" if time_s[-1] > 7200 else "Time / s"


def axes(x_title: str, y_title: str) -> dict[str, Any]:
    return {"xaxis": {"title": {"text": x_title}}, "yaxis": {"title": {"text": y_title}}}
