"""The methods side by side, on simulated cells that none was designed for or trained on."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from amplease.base.errors import AmpleaseError, InputError
from amplease.cell.compiling import Floats
from amplease.host.doe import scoring
from amplease.host.doe.designs import METHODS, USUAL_HOURS, Design, DesignOptions, Method, design
from amplease.host.doe.drive_cycle import DriveCycle, synthetic_cycle
from amplease.host.doe.limit_guard import current_range_a
from amplease.host.doe.methods.inputs import Progress
from amplease.host.doe.methods.traditional import WEEK_HOURS
from amplease.host.doe.population import sibling
from amplease.host.doe.random_streams import Stream, generator
from amplease.host.doe.scoring import Subject
from amplease.sim.cell import Cell

MAX_CELLS = 1000
MAX_DESIGNS = 100
_MOST_NOISE_V = 1.0
_CRUISE_MPS = (5.0, 27.0)
_SOC_EDGES = np.linspace(scoring.TO_SOC, scoring.FROM_SOC, 18)
_CURRENT_BINS = 11
_FIT_COST_HOURS = 10.0  # For the progress bar: a fit of no data takes as long as this much more.


@dataclass(frozen=True)
class Score:
    """One method at one length. Errors are of the fitted model, on the validation cycle."""

    method: Method
    hours: float
    mean_error_v: Floats  # The mean absolute error, for each cell.
    worst_error_v: Floats
    error_map_v: Floats  # The mean absolute error by bin of charge and of current, or NaN.
    example: Design  # The first cell's.
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class Comparison:
    scores: tuple[Score, ...]
    cycle: DriveCycle
    noise_v: float
    soc_edges: Floats
    current_edges_a: Floats


def entries(
    methods: Sequence[Method] = METHODS,
    hours: Sequence[float] = (2.0, 4.0, USUAL_HOURS),
    like: DesignOptions | None = None,
) -> list[DesignOptions]:
    """Each method at each length, and the traditional plan at its own 170 hours too."""
    pairs = [(method, length) for length in sorted(hours) for method in methods]
    pairs += [("traditional", WEEK_HOURS)] if "traditional" in methods else []
    like = like or DesignOptions()
    return [replace(like, method=method, hours=length) for method, length in dict.fromkeys(pairs)]


def compare(
    cell: Cell,
    designs: Sequence[DesignOptions] | None = None,
    *,
    cells: int = 10,
    noise_v: float = 1e-3,
    cycle: DriveCycle | None = None,
    seed: int = 0,
    progress: Progress = lambda share: None,
) -> Comparison:
    """Designs for `cell`, runs on its 3-RC siblings, fits two pairs, and scores on `cycle`.

    Each sibling gets a design of another seed, so that no method is judged on one lucky draw.
    """
    designs, cell = entries() if designs is None else designs, cell.pack
    for flag, value, low, high in (
        ("--cells", cells, 1, MAX_CELLS),
        ("--noise-v", noise_v, 0, _MOST_NOISE_V),
        ("the number of designs", len(designs), 1, MAX_DESIGNS),
        ("the number of ambient temperatures", len({each.ambient_c for each in designs}), 1, 1),
    ):
        if not low <= value <= high:
            raise InputError(f"{flag}: must be from {low:g} to {high:g}, not {value:g}")
    cycle = cycle or synthetic_cycle(generator(0, Stream.VALIDATION_CYCLE), _CRUISE_MPS)
    ambient_c = cell.reference_c if designs[0].ambient_c is None else designs[0].ambient_c
    range_a = current_range_a(cell, 3600 * USUAL_HOURS, ambient_c)
    edges = _SOC_EDGES, np.linspace(*range_a, _CURRENT_BINS + 1)
    tallies = [_ErrorSums(cell, options, edges) for options in designs]
    costs = np.cumsum([_FIT_COST_HOURS + options.duration_s / 3600 for options in designs])
    for n in range(cells):
        rng = generator(seed, Stream.HELD_OUT, n)
        subject = scoring.subject_of(sibling(cell, rng), ambient_c, cycle, range_a)
        for sums, cost in zip(tallies, costs, strict=True):
            sums.add(subject, noise_v, generator(seed, Stream.NOISE, n))
            progress((n + cost / costs[-1]) / cells)
    return Comparison(tuple(sums.score() for sums in tallies), cycle, noise_v, *edges)


class _ErrorSums:
    """Keeps only sums of each cell's errors, so that memory does not grow with the cells."""

    def __init__(self, cell: Cell, options: DesignOptions, edges: tuple[Floats, Floats]) -> None:
        self._cell, self._options, self._edges = cell, options, edges
        self._first: Design | None = None
        self._errors_v: list[tuple[float, float]] = []
        self._sums_v, self._counts = np.zeros((2, *(len(each) - 1 for each in edges)))
        self._warnings: list[str] = []

    def add(self, subject: Subject, noise_v: float, rng: np.random.Generator) -> None:
        options, made = self._options, self._first
        if made is None or options.method != "traditional":
            made = design(self._cell, replace(options, seed=options.seed + len(self._errors_v)))
        self._first = self._first or made
        run = scoring.played(made, subject.cell)
        self._warnings += made.warnings
        self._warnings += [
            f"a cell left its limits of {name}" for name in scoring.limits_left(subject.cell, run)
        ]
        try:
            fit = scoring.fitted(run, self._cell, noise_v, rng)
        except InputError as error:
            raise AmpleaseError(f"{made.method}, {made.hours:g} h: no fit: {error}") from None
        error_v, where = abs(scoring.error_v(fit, subject)), subject.driven
        self._errors_v.append((float(error_v.mean()), float(error_v.max())))
        self._counts += np.histogram2d(where.soc, where.current_a, self._edges)[0]
        self._sums_v += np.histogram2d(where.soc, where.current_a, self._edges, weights=error_v)[0]

    def score(self) -> Score:
        assert self._first is not None
        mean_v, worst_v = np.array(self._errors_v).T
        return Score(
            self._options.method,
            self._options.duration_s / 3600,
            mean_v,
            worst_v,
            self._sums_v / np.where(self._counts, self._counts, np.nan),
            self._first,
            tuple(dict.fromkeys(self._warnings)),
        )
