"""Picks a subset of a table's rows, and measures how well it fills the data's space."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from amplease.base.errors import InputError
from amplease.cell.compiling import Floats, usable_cores
from amplease.host.subset.designs import Design, over_the_cube, over_the_data, paper_size
from amplease.host.subset.gaps import Gaps
from amplease.host.subset.grid import Grid, make_grid
from amplease.host.subset.hull import hull_volume
from amplease.host.subset.space import Indices, Space, make_space

Method = Literal["sobol", "lhs", "random"]
Progress = Callable[[float], None]

_DESIGNED = 0.8  # Of the subset. The rest closes the widest gaps.


@dataclass(frozen=True)
class Sample:
    """Distances are in the unit cube of the columns that vary."""

    indices: Indices  # Rows of the table, rising.
    coverage: float | None  # The paper's λ: the lower, the more even. None for one point.
    widest_gap: float  # The furthest that any row lies from the nearest of these.


@dataclass(frozen=True)
class Subset(Sample):
    random: Sample  # As many rows, by chance.
    hull_volume: float | None  # Of all the rows. None beyond ten columns.
    hull_volume_error: float  # Its standard error, where it is estimated.
    design_points: int
    warnings: tuple[str, ...]


def select_subset(
    points: ArrayLike,
    count: int,
    method: Method = "sobol",
    *,
    seed: int = 0,
    paper_rule: bool = False,
    names: Sequence[str] = (),
    progress: Progress = lambda share: None,
) -> Subset:
    """Pick `count` distinct rows of `points`. The paper's rule gives only about that many."""
    if method not in get_args(Method):
        raise InputError(f"--method: must be sobol, lhs or random, not {method}")
    if count < 1:
        raise InputError(f"--count: must be at least 1, not {count}")
    if paper_rule and method == "random":
        raise InputError("--paper-rule: sizes a design, and --method random has none")
    space, rng = make_space(points, names), np.random.default_rng(seed)
    warnings = list(space.warnings)
    if count > len(space.rows):
        warnings.append(f"{count:,} points were asked for, and only {len(space.rows):,} differ")
        count = len(space.rows)
    progress(0.1)
    volume = hull_volume(space.points)
    size = paper_size(count, volume) if paper_rule else 0
    progress(0.25)
    grid = _grid(space, count)
    progress(0.5)

    def picking(share: float) -> None:
        progress(0.5 + 0.4 * share)

    if method == "random":
        gaps = _by_chance(grid, count, rng)
    elif paper_rule:
        picked = over_the_cube(space, method, size, rng, picking)
        gaps = Gaps(grid, np.flatnonzero(np.isin(grid.order, picked)))
    else:
        gaps, size = _by_design(grid, count, method, rng, picking), len(grid.corners)
    chosen = random = _measure(space, grid, gaps)
    if method != "random":
        rng = np.random.default_rng(seed)
        random = _measure(space, grid, _by_chance(grid, len(chosen.indices), rng))
    progress(1.0)
    return Subset(
        chosen.indices,
        chosen.coverage,
        chosen.widest_gap,
        random,
        volume.value if volume else None,
        volume.error if volume else 0.0,
        size,
        tuple(warnings),
    )


def pick_rows(points: Floats, count: int, method: Method, rng: np.random.Generator) -> Indices:
    """The rows alone, for a caller that needs no measures."""
    space = make_space(points)
    if count >= len(space.rows):
        return space.rows
    if method == "random":
        return space.rows[np.sort(rng.choice(len(space.rows), count, replace=False))]
    grid = _grid(space, count)
    members = _by_design(grid, count, method, rng, lambda share: None).members
    return space.rows[np.sort(grid.order[members])]


def covering_rows(points: Floats, count: int) -> tuple[Indices, float]:
    """Rows of a Sobol subset, and the widest gap that they leave."""
    space = make_space(points)
    count = min(count, len(space.rows))
    grid = _grid(space, count)
    gaps = _by_design(grid, count, "sobol", np.random.default_rng(0), lambda share: None)
    return space.rows[np.sort(grid.order[gaps.members])], gaps.widest()


def coverage(points: Floats) -> float | None:
    """The paper's equation 3: the spread of the distances to nearest neighbours over their mean."""
    if len(points) < 2:
        return None
    nearest = KDTree(points, leafsize=32).query(points, k=[2], workers=usable_cores())[0]
    return float(nearest.std() / nearest.mean()) if nearest.any() else None


def _grid(space: Space, count: int) -> Grid:
    return make_grid(space.points, max(1, int(_DESIGNED * count)))


def _by_design(
    grid: Grid, count: int, kind: Design, rng: np.random.Generator, progress: Progress
) -> Gaps:
    gaps = Gaps(grid, over_the_data(grid, kind, rng))
    gaps.fill(count, progress)
    return gaps


def _by_chance(grid: Grid, count: int, rng: np.random.Generator) -> Gaps:
    picked = np.zeros(len(grid.order), bool)
    picked[rng.choice(len(picked), count, replace=False)] = True
    return Gaps(grid, np.flatnonzero(picked[grid.order]))


def _measure(space: Space, grid: Grid, gaps: Gaps) -> Sample:
    indices = space.rows[np.sort(grid.order[gaps.members])]
    return Sample(indices, coverage(grid.points[np.sort(gaps.members)]), gaps.widest())
