"""What is uncertain about a cell, and the conditions that each outcome stands for."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields

import numpy as np
from scipy import special

from amplease.base.ranges import Range
from amplease.base.schema import BadValueError, structure
from amplease.host.numerics.distributions import (
    Distribution,
    Floats,
    from_normal,
    parse_distribution,
)
from amplease.sim.cell import Cell, Conditions

NAMES = tuple(field.name for field in fields(Conditions))

# An outcome beyond these counts as lying on them, so that no factor is ever negative.
_BOUNDS = {"ambient_c": (-100.0, 300.0), "capacity_scale": (0.05, 100.0)}
_SCALE_BOUNDS = (0.0, 100.0)
_MOST_CUT_OFF = 0.01
_VAGUEST_SD = 1.0
_RAYS = 48  # For each dimension.


@dataclass(frozen=True)
class Uncertainty:
    """An outcome is a row of standard normal variables, one for each distribution."""

    distributions: dict[str, Distribution]
    fixed: dict[str, float]
    from_cell: tuple[str, ...]

    @property
    def dimensions(self) -> int:
        return len(self.distributions)

    @property
    def median(self) -> Floats:
        return np.zeros((1, self.dimensions))

    def values(self, outcomes: Floats) -> Floats:
        """A row of the uncertain parameters for each outcome."""
        distributions = list(self.distributions.values())
        return from_normal(distributions, outcomes) if distributions else outcomes

    def conditions(self, values: Floats) -> dict[str, Floats]:
        """Each field of `Conditions`, for each row of `values`."""
        given = {name: np.full(len(values), self.fixed.get(name, 1.0)) for name in NAMES}
        given |= dict(zip(self.distributions, values.T, strict=True))
        return {name: np.clip(column, *_bounds(name)) for name, column in given.items()}

    def ball(self, risk: float) -> Floats:
        """Outcomes in all directions, out to where a flat edge has `risk` beyond it."""
        size = self.dimensions
        rays = np.random.default_rng(0).standard_normal((_RAYS * max(size - 1, 0), size))
        rays = np.vstack([np.eye(size), rays / np.linalg.norm(rays, axis=1, keepdims=True)])
        radius = -special.ndtri(risk)
        return np.vstack([self.median, *(share * radius * rays for share in (-1, -0.4, 0.4, 1))])

    def ambient_range_c(self, risk: float) -> Range:
        """The surroundings lie beyond each end with this probability."""
        each = self.distributions.get("ambient_c")
        if each is None:
            return Range(self.fixed["ambient_c"], self.fixed["ambient_c"])
        return Range(float(each.quantile(risk)), float(each.from_normal(-special.ndtri(risk))))

    def of_the_fit(self, cell: Cell) -> str:
        """Whether the failure probability includes the cell file's own uncertainty."""
        given = [name for name, sd in vars(cell.uncertainty).items() if sd]
        if not given:
            return (
                "The failure probability does not include the fit's own uncertainty, as the cell "
                "file has no [uncertainty] table."
            )
        if replaced := [name for name in given if name not in self.from_cell]:
            return (
                "The failure probability does not include the fit's own uncertainty of "
                f"{', '.join(replaced)}, which the problem replaces."
            )
        return (
            f"The failure probability includes the cell file's own uncertainty of "
            f"{', '.join(given)}, but no error in the shape of its tables."
        )

    def cautions(self, risk: float) -> list[str]:
        return [
            f"uncertain.{name} can fall below {_bounds(name)[0]:g}, and is cut off there. "
            "A lognormal or truncated_normal would say what you mean."
            for name, each in self.distributions.items()
            if each.quantile(risk) < _bounds(name)[0]
        ]


def read_uncertainty(
    written: Mapping[str, object], cell: Cell, ambient_c: float, risk: float
) -> Uncertainty:
    """The problem's entries, then the cell's own for every name that the problem leaves out."""
    distributions: dict[str, Distribution] = {}
    fixed: dict[str, float] = {}
    for key, value in written.items():
        name = key.lower()
        try:
            if name not in NAMES:
                raise BadValueError("", f"unknown key; known: {', '.join(NAMES)}")
            if name in distributions or name in fixed:
                raise BadValueError("", "is given twice")
            if isinstance(value, int | float):
                fixed[name] = structure(float, value)
                _check_reach(name, fixed[name], fixed[name])
            else:
                each = distributions[name] = parse_distribution(value)
                with np.errstate(over="ignore"):
                    highest = float(each.from_normal(-special.ndtri(risk / 100)))
                    _check_reach(name, float(each.quantile(_MOST_CUT_OFF)), highest)
        except BadValueError as error:
            raise error.inside(f"uncertain.{key}") from None
    own = {
        name: sd
        for name, sd in vars(cell.uncertainty).items()
        if sd and name not in distributions and name not in fixed
    }
    for name, sd in own.items():
        if sd > _VAGUEST_SD:
            raise BadValueError(
                "cell",
                f"its uncertainty.{name} is {sd:g}, so the fit knows that only to a factor of "
                f"{math.exp(2 * sd):.3g}. Fit it to better tests, or say what you believe under "
                f"[uncertain], as in {name} = {{ normal = [1, 0.1] }}",
            )
        distributions[name] = Distribution("lognormal", (0.0, sd))
    in_order = {name: distributions[name] for name in NAMES if name in distributions}
    return Uncertainty(in_order, {"ambient_c": ambient_c, **fixed}, tuple(own))


def _bounds(name: str) -> tuple[float, float]:
    return _BOUNDS.get(name, _SCALE_BOUNDS)


def _check_reach(name: str, lowest: float, highest: float) -> None:
    low, high = _bounds(name)
    if lowest < low or highest > high:
        what = "in °C" if name == "ambient_c" else "a factor on the cell file's figure"
        raise BadValueError(
            "",
            f"reaches {lowest if lowest < low else highest:.3g}; "
            f"it is {what}, and must stay from {low:g} to {high:g}",
        )
