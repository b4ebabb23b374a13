"""The distribution of one parameter, and its map from a standard normal variable.

Samplers work on independent standard normal variables. Each map keeps its digits far into both
tails, which is where rare events are.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from amplease.base.schema import BadValueError, Limits, structure

Floats = NDArray[np.float64]

_Number = Annotated[float, Limits(-1e100, 1e100)]
_FARTHEST_Z = 37.0  # Beyond it, a tail's probability is not a float.
_SEARCHED_Z = 6.0


def _uniform(z: Floats, low: float, high: float) -> Any:
    return np.clip(low + (high - low) * special.ndtr(z), low, high)


def _log_uniform(z: Floats, low: float, high: float) -> Any:
    return np.clip(np.exp(_uniform(z, math.log(low), math.log(high))), low, high)


def _integer(z: Floats, low: float, high: float) -> Any:
    return np.minimum(np.floor(_uniform(z, low, high + 1)), high)


def _truncated_normal(z: Floats, mean: float, sd: float, low: float, high: float) -> Any:
    if low + high > 2 * mean:  # Mirrored, as only the lower tail has digits to spare.
        return -_truncated_normal(-z, -mean, sd, -high, -low)
    below, above = special.log_ndtr([(low - mean) / sd, (high - mean) / sd])
    share = np.logaddexp(below + special.log_ndtr(-z), above + special.log_ndtr(z))
    return np.clip(mean + sd * special.ndtri_exp(np.minimum(share, 0)), low, high)


def _triangular(z: Floats, low: float, mode: float, high: float) -> Any:
    rising = low + np.sqrt(special.ndtr(z) * (high - low) * (mode - low))
    falling = high - np.sqrt(special.ndtr(-z) * (high - low) * (high - mode))
    return np.where(special.ndtr(z) * (high - low) < mode - low, rising, falling)


def _gamma(z: Floats, shape: float, scale: float) -> Any:
    tail = special.ndtr(-np.abs(z))
    lower, upper = special.gammaincinv(shape, tail), special.gammainccinv(shape, tail)
    return scale * np.where(z < 0, lower, upper)


def _beta(z: Floats, a: float, b: float, low: float, high: float) -> Any:
    tail = special.ndtr(-np.abs(z))
    share = np.where(z < 0, special.betaincinv(a, b, tail), special.betainccinv(a, b, tail))
    return low + (high - low) * share


def _weibull(z: Floats, shape: float, scale: float) -> Any:
    return scale * (-special.log_ndtr(-z)) ** (1 / shape)


@dataclass(frozen=True)
class _Family:
    names: tuple[str, ...]
    positive: tuple[str, ...]
    from_normal: Callable[..., Any]


_FAMILIES = {
    "uniform": _Family(("low", "high"), (), _uniform),
    "log_uniform": _Family(("low", "high"), ("low",), _log_uniform),
    "integer": _Family(("low", "high"), (), _integer),
    "normal": _Family(("mean", "sd"), ("sd",), lambda z, mean, sd: mean + sd * z),
    "truncated_normal": _Family(("mean", "sd", "low", "high"), ("sd",), _truncated_normal),
    "lognormal": _Family(("mu", "sigma"), ("sigma",), lambda z, mu, sigma: np.exp(mu + sigma * z)),
    "triangular": _Family(("low", "mode", "high"), (), _triangular),
    "exponential": _Family(("mean",), ("mean",), lambda z, mean: _weibull(z, 1, mean)),
    "gamma": _Family(("shape", "scale"), ("shape", "scale"), _gamma),
    "weibull": _Family(("shape", "scale"), ("shape", "scale"), _weibull),
    "gumbel": _Family(
        ("location", "scale"),
        ("scale",),
        lambda z, location, scale: location - scale * np.log(-special.log_ndtr(z)),
    ),
    "beta": _Family(("a", "b", "low", "high"), ("a", "b"), _beta),
}
KINDS = tuple(_FAMILIES)


@dataclass(frozen=True)
class Distribution:
    """As in `Distribution("normal", (1.0, 0.1))`. `named` says what each number is."""

    kind: str
    numbers: tuple[float, ...]

    def __post_init__(self) -> None:
        if self.kind not in _FAMILIES:
            raise BadValueError(self.kind, f"is not one of {', '.join(KINDS)}")
        if self.kind == "beta" and len(self.numbers) == 2:
            object.__setattr__(self, "numbers", (*self.numbers, 0.0, 1.0))
        family = _FAMILIES[self.kind]
        if len(self.numbers) != len(family.names):
            raise BadValueError(
                "", f"{self.kind} takes [{', '.join(family.names)}], not {len(self.numbers)} values"
            )
        named = self.named
        for name in family.positive:
            if named[name] <= 0:
                raise BadValueError("", f"{name} must be above 0, not {named[name]:g}")
        if "low" in named and named["low"] >= named["high"]:
            raise BadValueError(
                "", f"the low end {named['low']:g} is not below the high end {named['high']:g}"
            )
        if "mode" in named and not named["low"] <= named["mode"] <= named["high"]:
            raise BadValueError("", f"the mode {named['mode']:g} is not between the ends")
        if self.kind == "integer" and any(end != int(end) for end in self.numbers):
            raise BadValueError("", "the ends of an integer must be whole numbers")

    @property
    def named(self) -> dict[str, float]:
        return dict(zip(_FAMILIES[self.kind].names, self.numbers, strict=True))

    def from_normal(self, z: Floats | float) -> Floats:
        """The value at the same quantile as the standard normal `z`."""
        within = np.clip(z, -_FARTHEST_Z, _FARTHEST_Z)
        return np.asarray(_FAMILIES[self.kind].from_normal(within, *self.numbers), dtype=float)

    def quantile(self, share: Floats | float) -> Floats:
        if self.kind == "uniform":
            return self.across(share)
        return self.from_normal(special.ndtri(share))

    def across(self, share: Floats | float) -> Floats:
        """From one end at 0 to the other at 1, however unlikely. An open end is cut at 6 σ."""
        named = self.named
        if "low" not in named:
            return self.from_normal(_SEARCHED_Z * (2 * np.asarray(share) - 1))
        if self.kind in ("log_uniform", "integer"):
            return self.quantile(share)
        low, high = named["low"], named["high"]
        return np.asarray(np.clip(low + (high - low) * np.asarray(share), low, high))


def parse_distribution(written: object) -> Distribution:
    """From TOML: `[low, high]`, or a table such as `{ normal = [mean, sd] }`."""
    if isinstance(written, list | tuple):
        written = {"uniform": written}
    if not isinstance(written, dict) or len(written) != 1:
        raise BadValueError("", "must be [low, high], or one like { normal = [mean, sd] }")
    ((name, given),) = written.items()
    letters = name.lower().replace("_", "").replace("-", "")
    kind = next((known for known in KINDS if known.replace("_", "") == letters), str(name))
    if isinstance(given, dict) and kind in KINDS:
        raise BadValueError("", f"{kind} takes a list, [{', '.join(_FAMILIES[kind].names)}]")
    number: Any = _Number
    numbers = given if isinstance(given, list | tuple) else [given]
    return Distribution(kind, tuple(structure(number, each) for each in numbers))


def from_normal(distributions: Sequence[Distribution], points: Floats) -> Floats:
    """Rows of standard normal variables, as rows of parameter values."""
    return np.column_stack(
        [each.from_normal(column) for each, column in zip(distributions, points.T, strict=True)]
    )
