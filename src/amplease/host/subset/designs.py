"""Space-filling designs, and the data points nearest to them."""

import math
import warnings
from collections.abc import Callable
from typing import Literal

import numpy as np
from scipy.stats import qmc

from amplease.base.errors import AmpleaseError
from amplease.cell.compiling import Floats
from amplease.host.subset.gaps import tree_of
from amplease.host.subset.grid import Grid, nearest_in_boxes
from amplease.host.subset.hull import MAX_DIMENSIONS, Volume
from amplease.host.subset.space import Indices, Space, blocks

Design = Literal["sobol", "lhs"]

MAX_DESIGN = 10_000_000


def design(kind: Design, count: int, dimensions: int, rng: np.random.Generator) -> Floats:
    engine = (qmc.Sobol if kind == "sobol" else qmc.LatinHypercube)(dimensions, seed=rng)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The balance properties")  # Of a power of two.
        points: Floats = engine.random(count)
    return points


def over_the_data(grid: Grid, kind: Design, rng: np.random.Generator) -> Indices:
    """A design point's first coordinate picks an occupied box, and the others a place in it."""
    points = design(kind, len(grid.corners), len(grid.sides) + 1, rng)
    targets = grid.corners + points[np.argsort(points[:, 0]), 1:] * grid.sides
    found = np.empty(len(targets), np.intp)
    nearest_in_boxes(grid.points, grid.starts, targets, found)
    return found


def paper_size(count: int, volume: Volume | None) -> int:
    """So many points in the whole cube that `count` of them fall inside the hull."""
    if volume is None:
        raise AmpleaseError(f"--paper-rule: needs a hull, so at most {MAX_DIMENSIONS} columns")
    if count > MAX_DESIGN * volume.value:
        raise AmpleaseError(
            f"--paper-rule: the hull fills {volume.value:.3g} of the cube, so the design would "
            f"pass the limit of {MAX_DESIGN:,} points; ask for fewer points, or leave the rule out"
        )
    return math.ceil(round(count / volume.value, 6))


def over_the_cube(
    space: Space, kind: Design, size: int, rng: np.random.Generator, done: Callable[[float], None]
) -> Indices:
    """The paper's step 3. Design points that share their nearest neighbour give one point."""
    points, tree = design(kind, size, len(space.rotation), rng), tree_of(space.points)
    picked = np.zeros(len(space.points), bool)
    for block in blocks(size):
        picked[tree.query(points[block] @ space.rotation)[1]] = True
        done(min(block.stop / size, 1.0))
    return np.flatnonzero(picked)
