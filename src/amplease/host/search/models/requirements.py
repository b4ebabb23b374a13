"""Requirements on what a run measured, combined into one criticality."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from amplease.base.schema import BadValueError, structure


@dataclass(frozen=True)
class Requirement:
    """Criticality is a straight line: 0 at `ideal`, and the threshold at the limit."""

    at_most: float | None = None
    at_least: float | None = None
    ideal: float = 0.0

    def __post_init__(self) -> None:
        if (self.at_most is None) == (self.at_least is None):
            raise BadValueError("", "needs one of at_most and at_least")
        if self.at_most is not None and self.ideal >= self.at_most:
            raise BadValueError("ideal", f"must be given, and lie below {self.at_most:g}")
        if self.at_least is not None and self.ideal <= self.at_least:
            raise BadValueError("ideal", f"must be given, and lie above {self.at_least:g}")

    def criticality(self, measured: float, threshold: float) -> float:
        limit = self.at_most or self.at_least or 0.0
        share = (measured - self.ideal) / (limit - self.ideal)
        if share <= 1:  # To meet a limit exactly is to keep it.
            return min(threshold * share, math.nextafter(threshold, 0))
        return min(threshold * share, 1.0) if threshold <= 1 else threshold * share


def parse_requirement(written: object) -> Requirement:
    """From TOML: a number not to exceed, `true` for 1, or a table."""
    if written is True:
        return Requirement(at_most=1.0)
    if isinstance(written, dict):
        return structure(Requirement, written)
    limit = structure(float, written)
    if limit <= 0:
        raise BadValueError("", f"must be above 0, or like {{ at_most = {limit:g}, ideal = -10 }}")
    return Requirement(at_most=limit)


def combine(
    requirements: Mapping[str, Requirement], measures: Mapping[str, float], threshold: float
) -> tuple[float, str]:
    """The highest criticality, as a weighted sum could hide one breach, and whose it is."""
    for name in requirements:
        if math.isnan(measures[name]):
            return math.nan, name
    return max(
        (each.criticality(measures[name], threshold), name) for name, each in requirements.items()
    )
