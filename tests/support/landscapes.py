"""Random functions on the unit cube whose critical regions are known exactly."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import stats

THRESHOLD = 0.8
PROFILES = {
    "gaussian": lambda r: np.exp(-(r**2) / 2),
    "lorentzian": lambda r: 1 / (1 + r**2),
    "exponential": lambda r: np.exp(-r),
    "cone": lambda r: np.maximum(0, 1 - r / 3),
}
BACKGROUNDS = ("none", "slope", "ripples", "floor", "steps")


@dataclass(frozen=True)
class Hill:
    centre: np.ndarray
    axes: np.ndarray  # Keeps volumes.
    profile: str
    width: float
    height: float
    radius: float = 0.0  # Of its critical region.

    def distance(self, points):
        return np.linalg.norm((points - self.centre) @ self.axes, axis=1)

    def __call__(self, points):
        return self.height * PROFILES[self.profile](self.distance(points) / self.width)


@dataclass(frozen=True)
class Landscape:
    regions: list[Hill]
    decoys: list[Hill]
    background: str
    direction: np.ndarray

    def __call__(self, points):
        values = np.max([hill(points) for hill in self.regions + self.decoys], axis=0)
        if self.background == "slope":
            values = np.maximum(values, 0.15 + 0.15 * (points - 0.5) @ self.direction)
        elif self.background == "ripples":
            values = np.maximum(
                values, 0.1 + 0.1 * np.sin(9 * points + self.direction).mean(axis=1)
            )
        elif self.background == "floor":
            values = np.maximum(values, 0.1)
        elif self.background == "steps":
            values = THRESHOLD + np.floor((values - THRESHOLD) * 200) / 200
        return np.minimum(values, 1.0)

    def inside(self, points):
        """The points of each region."""
        return [points[hill.distance(points) <= hill.radius] for hill in self.regions]


def span(hill, inside):
    """The share of a region's width that points in it span, along its least mapped axis."""
    return np.ptp(inside @ hill.axes, axis=0).min() / (2 * hill.radius)


def region_radii(rng, count, dimensions, volume):
    ball = math.pi ** (dimensions / 2) / math.gamma(dimensions / 2 + 1)
    return (volume * rng.dirichlet([2] * count) / ball) ** (1 / dimensions)


def random_axes(rng, dimensions, most_stretch):
    stretch = rng.uniform(-most_stretch, most_stretch, dimensions)
    return stats.ortho_group.rvs(dimensions, random_state=rng) * np.exp(stretch - stretch.mean())


def landscape(seed, dimensions=4, volume=1e-6, widths=(0.05, 0.15)):
    """Two to five rotated, stretched regions that add up to `volume`, among up to six decoys."""
    rng = np.random.default_rng([seed, dimensions])
    count, decoys = rng.integers(2, 6), rng.integers(0, 7)
    centres = []
    while len(centres) < count + decoys:
        centre = rng.uniform(0.08, 0.92, dimensions)
        if all(np.linalg.norm(centre - other) > 0.075 * dimensions for other in centres):
            centres.append(centre)
    radii = region_radii(rng, count, dimensions, volume)
    hills = []
    for index, centre in enumerate(centres):
        axes = random_axes(rng, dimensions, 0.8)
        profile = str(rng.choice(list(PROFILES)))
        width = math.exp(rng.uniform(*np.log(widths)))
        if index < count:
            height = THRESHOLD / PROFILES[profile](radii[index] / width)
            hills.append(Hill(centre, axes, profile, width, height, radii[index]))
        else:
            hills.append(Hill(centre, axes, profile, 1.3 * width, rng.uniform(0.6, 0.795)))
    direction = rng.standard_normal(dimensions)
    background = BACKGROUNDS[seed % len(BACKGROUNDS)]
    return Landscape(
        hills[:count], hills[count:], background, direction / np.linalg.norm(direction)
    )
