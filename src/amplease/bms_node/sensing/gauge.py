"""What the BMS needs of a gauge: readings go in, and the charge that is left comes out."""

from dataclasses import dataclass, field
from typing import Protocol

from amplease.base.ranges import Range
from amplease.protocol.state import GaugeSummary


@dataclass
class GaugeState:
    """The part of the gauge that outlives the process."""

    soc: float | None  # None: unknown.
    discharged_c: float = 0.0
    charged_c: float = 0.0
    delivered_j: float = 0.0
    extremes: dict[str, list[float]] = field(default_factory=dict)

    def note_extreme(self, quantity: str, value: float) -> None:
        extremes = self.extremes.setdefault(quantity, [value, value])
        extremes[:] = min(extremes[0], value), max(extremes[1], value)


class Gauge(Protocol):
    """Charge, current and voltage are as at the battery's nominal voltage, whatever its mode."""

    state: GaugeState

    def count(self, charge_c: float, energy_j: float) -> None:
        """Positive charge has left the battery."""

    def correct(self, current_a: float, voltage_v: float, now: float) -> str | None:
        """If this reading has made the state of charge jump, say by what means."""

    def review(self, now: float) -> None:
        """Called once a second."""

    def set_soc(self, soc: float) -> None: ...

    def soc_range(self) -> Range | None: ...

    def available_c(self) -> float | None:
        """What the battery can still give."""

    def summary(self) -> GaugeSummary: ...
