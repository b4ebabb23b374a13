"""Random sums and maxima of smooth bumps on the unit cube, some of whose tops are critical.

Unlike `landscapes`, narrow bumps stand on the flanks of much wider ones.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from tests.support.landscapes import PROFILES, THRESHOLD, Hill, random_axes, region_radii

KINDS = ("highest", "summed", "highest, decoys", "summed, decoys")


@dataclass(frozen=True)
class Bumps:
    regions: list[Hill]
    decoys: list[Hill]
    background: str

    def __call__(self, points):
        combine = np.sum if self.background.startswith("summed") else np.max
        return combine([hill(points) for hill in self.regions + self.decoys], axis=0)

    def inside(self, points):
        """The critical points of each region. A neighbour's flank moves it a little."""
        critical = points[self(points) >= THRESHOLD]
        return [critical[hill.distance(critical) <= 3 * hill.radius] for hill in self.regions]


def bumps(seed, dimensions=4, volume=1e-6):
    """Three to six regions that add up to about `volume`, and perhaps up to three wide decoys."""
    rng = np.random.default_rng([seed, dimensions, 1])
    kind = KINDS[seed % len(KINDS)]
    while True:
        radii = region_radii(rng, rng.integers(3, 7), dimensions, volume)
        profile = str(rng.choice(["gaussian", "gaussian", "lorentzian"]))
        regions = [_bump(rng, dimensions, profile, (0.025, 0.12), radius) for radius in radii]
        count = rng.integers(1, 4) * kind.endswith("decoys")
        decoys = [_bump(rng, dimensions, "gaussian", (0.1, 0.2), 0.0) for _ in range(count)]
        centres = np.array([hill.centre for hill in regions + decoys])
        apart = np.linalg.norm(centres[:, None] - centres, axis=2) + np.eye(len(centres))
        if apart.min() > 0.09 * dimensions:
            return _levelled(Bumps(regions, decoys, kind))


def _bump(rng, dimensions, profile, widths, radius):
    width = math.exp(rng.uniform(*np.log(widths)))
    height = THRESHOLD / PROFILES[profile](radius / width) if radius else rng.uniform(0.5, 0.75)
    centre, axes = rng.uniform(0.1, 0.9, dimensions), random_axes(rng, dimensions, 0.4)
    return Hill(centre, axes, profile, width, height, radius)


def _levelled(wanted):
    """In a sum, each bump is lowered by what the others add at its centre."""
    if not wanted.background.startswith("summed"):
        return wanted
    hills = wanted.regions + wanted.decoys
    centres = np.array([hill.centre for hill in hills])
    shares = np.column_stack([hill(centres) / hill.height for hill in hills])
    heights = np.linalg.solve(shares, [hill.height for hill in hills])
    hills = [replace(hill, height=height) for hill, height in zip(hills, heights, strict=True)]
    count = len(wanted.regions)
    return Bumps(hills[:count], hills[count:], wanted.background)
