"""What the equations and the compiled kernels share: the order of a state, and the surroundings."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

SOC, TEMPERATURE_C, HYSTERESIS, FIRST_PAIR = range(4)
KELVIN = 273.15


@dataclass(frozen=True)
class Conditions:
    """The surroundings, and factors on the cell file. An array has a value for each cell."""

    ambient_c: "ArrayLike" = 25.0
    r0_scale: "ArrayLike" = 1.0
    rc_scale: "ArrayLike" = 1.0  # The pairs' resistances. Their time constants stay.
    capacity_scale: "ArrayLike" = 1.0
    cooling_scale: "ArrayLike" = 1.0
