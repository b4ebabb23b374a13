"""What can be chosen about preparing logs and training on them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, get_args

from amplease.base.errors import InputError
from amplease.host.console.narx_options import EPOCHS, REFINE_EPOCHS

Training = Literal["sobol", "lhs", "random", "all"]

PAPER_RATE_HZ = 10.0


@dataclass(frozen=True)
class NarxOptions:
    capacity_ah: float
    soc0: float | Sequence[float] | None = None  # One for all logs, or one for each.
    subset: Training = "sobol"
    fraction: float | None = None  # Default: 1 %, and 2,000 points at least.
    epochs: int = EPOCHS
    refine_epochs: int = REFINE_EPOCHS
    rate_hz: float | None = None  # Default: 10, or the logs' own if that is slower.
    max_gap_s: float | None = None
    between: Literal["linear", "hold"] = "linear"
    ambient_c: float | None = None
    nominal_v: float | None = None  # Default: the mean voltage.
    seed: int = 0

    def __post_init__(self) -> None:
        check_range("--capacity-ah", self.capacity_ah, 1e-6, 1e6)
        for soc in self.starts:
            check_range("--soc0", soc, 0, 1)
        check_range("--fraction", self.fraction, 1e-9, 1)
        check_range("--epochs", self.epochs, 1, 100_000)
        check_range("--refine-epochs", self.refine_epochs, 0, 100_000)
        check_range("--rate-hz", self.rate_hz, 1e-5, 1000)
        check_range("--max-gap-s", self.max_gap_s, 1e-6, 1e9)
        check_range("--ambient-c", self.ambient_c, -100, 300)
        check_range("--nominal-v", self.nominal_v, 1e-3, 1e4)
        if self.subset not in get_args(Training):
            raise InputError(f"--subset: must be sobol, lhs, random or all, not {self.subset}")

    @property
    def starts(self) -> tuple[float, ...]:
        if self.soc0 is None:
            return ()
        return (self.soc0,) if isinstance(self.soc0, int | float) else tuple(self.soc0)

    def start_of_each(self, logs: int) -> tuple[float | None, ...]:
        if len(self.starts) not in (0, 1, logs):
            raise InputError(
                f"--soc0: is given {len(self.starts)} times; give it once, or once for each of "
                f"the {logs} files"
            )
        return self.starts if len(self.starts) == logs else (self.starts or (None,)) * logs


def check_range(option: str, value: float | None, low: float, high: float) -> None:
    if value is not None and not low <= value <= high:
        raise InputError(f"{option}: must be from {low:g} to {high:g}, not {value:g}")
