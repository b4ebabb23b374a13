"""The cell model: state in, state out, for one cell or a batch. Positive current charges."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from amplease.base.errors import InputError
from amplease.cell import kernel, thevenin_kernel
from amplease.cell.compiling import Floats, usable_cores
from amplease.cell.conditions import FIRST_PAIR, SOC, TEMPERATURE_C, Conditions
from amplease.cell.equations import Algebra
from amplease.cell.file import Cell
from amplease.cell.tables import UNBOUNDED, lay_out

Between = Literal["linear", "hold"]

ARRAYS = Algebra(np.exp, np.arcsinh, lambda x: np.maximum(x, 0.0), np.interp)

_ROWS_WORTH_THREADS = 50_000
_ROWS_A_TASK = 2_000_000  # Small enough that Ctrl-C is soon heard.
_NOT_MEASURED = np.empty(0)


@dataclass(frozen=True)
class State:
    """Soc, °C, hysteresis, then each pair's volts. A batch has a row of them for each cell."""

    values: Floats

    @property
    def soc(self) -> Floats:
        return self.values[..., SOC]

    @property
    def temperature_c(self) -> Floats:
        return self.values[..., TEMPERATURE_C]

    @property
    def pair_v(self) -> Floats:
        return self.values[..., FIRST_PAIR:]


@dataclass(frozen=True)
class Run:
    """A value for each row, after a leading axis if this is a batch.

    A run that stops ends with a row at that instant. In a batch its later rows are NaN.
    """

    time_s: Floats
    current_a: Floats
    voltage_v: Floats
    soc: Floats
    temperature_c: Floats
    end: State
    voltage_range_v: Floats  # [lowest, highest], between the rows too.
    soc_range: Floats
    temperature_range_c: Floats
    stopped: NDArray[np.str_]  # "voltage", "soc", "temperature", "power", or "" if it ran on.


_STOPS = np.array([stop or "" for stop in kernel.STOPS])
_USUAL = Conditions()


class CellModel:
    """A cell file made ready to run. Given several, it runs them side by side as a batch."""

    def __init__(self, cell: Cell | Sequence[Cell]) -> None:
        self.cells = (cell.pack,) if isinstance(cell, Cell) else tuple(one.pack for one in cell)
        if not self.cells:
            raise InputError("a model needs at least one cell")
        self._shape = () if isinstance(cell, Cell) else (len(self.cells),)
        self._tables, self._constants, self._bounds = lay_out(self.cells)
        self._unbounded = np.tile(UNBOUNDED, (len(self.cells), 1))
        self._plain = all(map(thevenin_kernel.suits, self.cells))
        self._width = FIRST_PAIR + max(len(one.rc) for one in self.cells)

    def rested(
        self, soc: ArrayLike = 1.0, temperature_c: ArrayLike = 25.0, hysteresis: ArrayLike = 0.0
    ) -> State:
        """`hysteresis` is 1 after a long charge and −1 after a long discharge."""
        shape = np.broadcast_shapes(self._shape, *map(np.shape, (soc, temperature_c, hysteresis)))
        values = np.zeros((*shape, self._width))
        for column, value in enumerate((soc, temperature_c, hysteresis)):
            values[..., column] = value
        return State(values)

    def step(
        self, state: State, current_a: ArrayLike, duration_s: float, conditions: Conditions = _USUAL
    ) -> tuple[State, Floats]:
        """Hold a current. Returns the new state, and the voltage there under that current."""
        held_a = np.asarray(current_a, dtype=float)[..., None].repeat(2, axis=-1)
        run = self.run((0.0, duration_s), held_a, state, conditions, last_row_only=True)
        return run.end, run.voltage_v[..., 0]

    def run(
        self,
        time_s: ArrayLike,
        demand: ArrayLike,
        start: State,
        conditions: Conditions = _USUAL,
        *,
        unit: Literal["A", "W"] = "A",
        between: Between = "linear",
        temperature_c: ArrayLike | None = None,
        stop_at_limits: bool = False,
        last_row_only: bool = False,
    ) -> Run:
        """Follow a profile of current or power. A repeated time is a step.

        `demand` has a value for each row, or a row of them for each cell. A measured
        `temperature_c` replaces the thermal model. `last_row_only` saves a large batch's memory.
        """
        times, demands = _floats(time_s), _floats(demand)
        measured_c = _NOT_MEASURED if temperature_c is None else _floats(temperature_c)
        _check_profile(times, demands, None if temperature_c is None else measured_c)
        varied = _varied(conditions)
        if start.values.shape[-1] != self._width or not np.isfinite(start.values).all():
            raise InputError(f"a state of this model is {self._width} finite numbers")
        shape = _batch(self._shape, start.values.shape[:-1], demands.shape[:-1], varied.shape[:-1])
        count, rows = shape[0] if shape else 1, 1 if last_row_only else len(times)
        states = np.empty((count, self._width))
        states[:] = start.values
        traces = np.empty((count, len(kernel.TRACED), rows))
        extremes = np.empty((count, 3, 2))
        extremes[:] = np.inf, -np.inf
        endings = np.empty((count, 2), dtype=np.int64)
        bounds = self._bounds if stop_at_limits else self._unbounded
        _share_out(
            (self._tables, self._constants, varied.reshape(-1, varied.shape[-1]), bounds),
            (times, demands.reshape(-1, len(times)), measured_c, unit == "W", between == "hold"),
            (states, traces, extremes, endings),
            plain=self._plain and unit == "A" and not stop_at_limits,
        )
        if endings[:, 1].any():
            traces.swapaxes(1, 2)[np.arange(rows) >= endings[:, :1]] = np.nan
        which: int | slice = slice(None) if shape else 0
        kept = traces.swapaxes(0, 1)[:, which, : rows if shape else endings[0, 0]]
        ranges = extremes.swapaxes(0, 1)[:, which]
        return Run(
            **dict(zip(kernel.TRACED, kept, strict=True)),
            end=State(states[which]),
            voltage_range_v=ranges[0],
            soc_range=ranges[1],
            temperature_range_c=ranges[2],
            stopped=_STOPS[endings[which, 1]],
        )


def _floats(values: ArrayLike) -> Floats:
    """Writable and contiguous, since numba compiles anew for any other kind of array."""
    array = np.ascontiguousarray(values, dtype=np.float64)
    return array if array.flags.writeable else array.copy()


def _check_profile(time_s: Floats, demands: Floats, measured_c: Floats | None) -> None:
    if time_s.ndim != 1 or not len(time_s) or demands.shape[-1] != len(time_s):
        raise InputError("a profile needs at least one row, and a demand for each time")
    if not (np.isfinite(time_s).all() and np.isfinite(demands).all()):
        raise InputError("a profile's times and demands must be finite")
    if (time_s[1:] < time_s[:-1]).any():
        raise InputError("a profile's times must not fall")
    if measured_c is not None and not (
        measured_c.shape == time_s.shape and ((measured_c > -200) & (measured_c < 1000)).all()
    ):
        raise InputError("temperature_c needs a value from -200 to 1000 °C for each time")


def _varied(given: Conditions) -> Floats:
    columns = (given.r0_scale, given.rc_scale, given.capacity_scale, given.cooling_scale)
    varied = np.empty((*_batch(*map(np.shape, (*columns, given.ambient_c))), len(columns) + 1))
    for index, column in enumerate((*columns, given.ambient_c)):
        varied[..., index] = column
    if not (np.isfinite(varied).all() and (varied[..., kernel.CAPACITY_SCALE] > 0).all()):
        raise InputError("conditions must be finite, and capacity_scale above 0")
    return varied


def _batch(*shapes: tuple[int, ...]) -> tuple[int, ...]:
    sizes = set(shapes) - {()}
    if len(sizes - {(1,)}) > 1 or any(len(shape) > 1 or 0 in shape for shape in sizes):
        raise InputError(f"a batch needs one value for each cell, and these have {sorted(sizes)}")
    return next(iter(sizes - {(1,)} or sizes), ())


def _share_out(
    cells: tuple[Floats, Floats, Floats, Floats],
    profile: tuple[Floats, Floats, Floats, bool, bool],
    results: tuple[Floats, Floats, Floats, NDArray[np.int64]],
    *,
    plain: bool,
) -> None:
    """Threads, and not numba's own pool, which is unsafe across a fork and slower to compile."""
    count, rows = len(results[0]), len(profile[0])

    def drive(first: int, end: int) -> None:
        if plain and rows >= thevenin_kernel.FEWEST_ROWS:
            first = thevenin_kernel.drive_cells(cells, profile, results, first, end)
        if first < end:
            kernel.drive_cells(cells, profile, results, first, end)

    if count == 1 or count * rows < _ROWS_WORTH_THREADS:
        drive(0, count)
        return
    cores = usable_cores()
    size = max(1, min(count // (4 * cores), _ROWS_A_TASK // rows))
    with ThreadPoolExecutor(cores) as pool:
        list(pool.map(lambda first: drive(first, min(first + size, count)), range(0, count, size)))
