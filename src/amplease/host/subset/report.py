"""A subset's measures, and projections as in the paper's figure 3."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from amplease.cell.compiling import Floats
from amplease.host.data.all_columns import Numbers
from amplease.host.report import page
from amplease.host.report.page import Block, Figures, Note, Plot, Table, label, write_report
from amplease.host.subset.selection import Subset
from amplease.host.subset.space import Indices

NAMES = {"sobol": "Sobol", "lhs": "Latin hypercube", "random": "Random", "all": "All data"}
HEADINGS = ("Subset", "Points", "Coverage λ", "Widest gap")
_MOST_DRAWN = 2000
_MOST_PROJECTIONS = 4
_BINS = 90


def measure_rows(found: Subset, method: str) -> list[tuple[str, ...]]:
    return [
        (
            NAMES[name],
            f"{len(sample.indices):,}",
            "none" if sample.coverage is None else f"{sample.coverage:.3g}",
            f"{sample.widest_gap:.3g}",
        )
        for name, sample in ({method: found, "random": found.random}).items()
    ]


def hull_in_words(found: Subset) -> str:
    if found.hull_volume is None:
        return "not measured"
    error = f" ± {found.hull_volume_error:.1g}" if found.hull_volume_error else ""
    return f"{found.hull_volume:.3g}{error}"


def write_subset_report(path: Path, name: str, points: Numbers, found: Subset, method: str) -> None:
    figures = {
        "Rows": f"{len(points.values):,}",
        "Picked": f"{len(found.indices):,}",
        "Columns": str(len(points.headings)),
        "Hull volume": hull_in_words(found),
    }
    caption = "In the unit cube. λ is the spread of the distances between neighbours over their "
    caption += "mean, and the gap is the furthest that a row lies from the subset. Lower is better."
    subsets = {NAMES[method]: found.indices, NAMES["random"]: found.random.indices}
    varying = np.flatnonzero(np.ptp(points.values[found.indices].astype(float), axis=0)).tolist()
    pairs = sorted(combinations(varying, 2), key=lambda pair: (pair[1] - pair[0], pair[0] % 2))
    pairs = pairs[:_MOST_PROJECTIONS] or [(n, n) for n in varying]
    blocks: list[Block] = [
        Figures(figures),
        *(Note(warning, "warn") for warning in found.warnings),
        Table("How evenly", HEADINGS, measure_rows(found, method), caption),
        *(projection(points.values, points.headings, pair, subsets) for pair in pairs),
        *map(Note, points.assumptions),
    ]
    write_report(path, f"Subset of {name}", "The rows that fill the data's space evenly.", blocks)


def projection(
    values: Floats, headings: Sequence[str], pair: tuple[int, int], subsets: Mapping[str, Indices]
) -> Plot:
    """A panel for each subset, over the density of all the rows."""
    x, y = (np.asarray(values[:, n], float) for n in pair)
    finite = np.isfinite(x) & np.isfinite(y)
    traces: list[dict[str, Any]] = []
    layout: dict[str, Any] = {"yaxis": {"title": {"text": label(headings[pair[1]])}}}
    density = _density(x[finite], y[finite])
    for n, (name, rows) in enumerate(subsets.items()):
        axis = f"x{n + 1}" if n else "x"
        drawn = np.random.default_rng(0).permutation(rows)[:_MOST_DRAWN]
        marks = {"mode": "markers", "marker": {"size": 3, "color": page.SERIES[n]}}
        traces += [density | {"xaxis": axis}]
        traces += [marks | {"x": x[drawn], "y": y[drawn], "name": name, "xaxis": axis}]
        layout[axis.replace("x", "xaxis")] = {
            "title": {"text": label(headings[pair[0]])},
            "domain": [n / len(subsets) + 0.01, (n + 1) / len(subsets) - 0.01],
            "matches": "x" if n else None,
        }
    layout |= {"showlegend": True}
    caption = "Grey is all the data, darker where it is denser."
    if max(map(len, subsets.values())) > _MOST_DRAWN:
        caption += f" {_MOST_DRAWN:,} points of a subset are drawn."
    return Plot(f"{headings[pair[1]]} over {headings[pair[0]]}", traces, layout, caption)


def _density(x: Floats, y: Floats) -> dict[str, Any]:
    places, centres = [], []
    for values in (x, y):
        low, size = values.min(), values.max() / _BINS - values.min() / _BINS or 1.0
        places.append(np.minimum(values / size - low / size, _BINS - 1).astype(np.intp))
        centres.append(low + size * (np.arange(_BINS) + 0.5))
    counts = np.bincount(places[1] * _BINS + places[0], minlength=_BINS**2).reshape(_BINS, _BINS)
    return {
        "type": "heatmap",
        "x": centres[0],
        "y": centres[1],
        "z": np.log10(np.where(counts, counts, np.nan)).round(1),
        "colorscale": [[0, "#d5dae1"], [1, "#8a93a2"]],
        "showscale": False,
        "hoverinfo": "skip",
    }
