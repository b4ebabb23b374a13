"""Sets the fit up: checks the tests, and states the errors to be made small."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from amplease.base.errors import InputError
from amplease.base.ranges import Range
from amplease.cell.compiling import Floats
from amplease.cell.equations import extended_ocv
from amplease.cell.file import Cell, CellLimits, Ocv, Pair, Resistor
from amplease.cell.model import Between
from amplease.host.data import Recording
from amplease.host.fit.estimation import effects, first_guess, steps
from amplease.host.fit.estimation.sensitivity import Sensitivity
from amplease.host.fit.estimation.trial import Trial, trial_of
from amplease.host.fit.estimation.unknowns import KNOTS, OCV_KNOTS, ONE_KNOT, Block, Unknowns
from amplease.host.fit.ocv import OcvCurve
from amplease.host.fit.prepared_test import prepare
from amplease.sim.cell import CellModel

MAX_ROWS = 10_000_000
MAX_TESTS = 500
MAX_FITTED_PAIRS = 8
_COMPARED_ROWS = 60_000  # Every row drives the model. Comparing more only costs time.
_LEAST_ROWS = 20
_LEAST_RATE = 1e-3  # Capacities an hour.
_SOC_SLACK = 0.15
_CLIMBING_SOC = 0.3  # Below it resistance climbs, which is what shows diffusion.
_PAIRS_WITH_DIFFUSION = 4
_SAME_CAPACITY = 0.004


@dataclass(frozen=True)
class FitOptions:
    """Each None is worked out from the data."""

    capacity_ah: float | None = None
    soc0: float | None = None  # Of every test.
    pairs: int | None = None
    constant: bool = False  # One value for each resistance and time constant, and the OCV as given.
    hysteresis: bool = False
    between: Between = "linear"
    ambient_c: float = 25.0  # For tests that recorded no temperature.

    def __post_init__(self) -> None:
        for flag, value, low, high in (
            ("--capacity-ah", self.capacity_ah, 1e-9, 1e6),
            ("--soc0", self.soc0, 0, 1),
            ("--rc", self.pairs, 0, MAX_FITTED_PAIRS),
            ("--ambient-c", self.ambient_c, -100, 300),
        ):
            if value is not None and not low <= value <= high:
                raise InputError(f"{flag}: must be from {low:g} to {high:g}, not {value:g}")


@dataclass(frozen=True)
class Problem:
    trials: tuple[Trial, ...]
    unknowns: Unknowns
    first_soc0: tuple[float, ...]
    ohmic: steps.Ohmic | None  # R0 is held to it, where a logger's voltage is late.
    other_capacity_ah: float | None = None  # A second place to start from.

    def starts(self) -> list["Problem"]:
        """The OCV's bumps give the capacity local minima, so each likely one is tried."""
        if self.other_capacity_ah is None:
            return [self]
        guess = math.log(self.other_capacity_ah)
        blocks = tuple(
            replace(block, first_guess=guess) if block.kind == "capacity" else block
            for block in self.unknowns.blocks
        )
        return [self, replace(self, unknowns=replace(self.unknowns, blocks=blocks))]

    def soc0(self, vector: Floats, test: int) -> float:
        fitted = self.unknowns.values(vector, "soc0", test)
        return self.first_soc0[test] if fitted is None else float(fitted[0])

    def errors_v(self, vector: Floats) -> Floats:
        model = CellModel(self.unknowns.cell(vector))
        return np.concatenate(
            [
                trial.run(model, self.soc0(vector, test)).voltage_v[trial.rows] - trial.voltage_v
                for test, trial in enumerate(self.trials)
            ]
        )

    def normal_equations(self, vector: Floats, errors_v: Floats) -> tuple[Floats, Floats]:
        cell = self.unknowns.cell(vector)
        gram, pull, done = np.zeros((len(vector),) * 2), np.zeros(len(vector)), 0
        for test, trial in enumerate(self.trials):
            slopes = Sensitivity(self.unknowns, cell, trial, self.soc0(vector, test)).matrix(test)
            gram += slopes.T @ slopes
            pull += errors_v[done : done + len(slopes)] @ slopes
            done += len(slopes)
        return gram, pull


def pose(recordings: Sequence[Recording], ocv: OcvCurve, options: FitOptions) -> Problem:
    known_ah = options.capacity_ah or ocv.capacity_ah
    _check(recordings, ocv, known_ah)
    share = _COMPARED_ROWS / sum(len(recording.time_s) for recording in recordings)
    rough_ah = known_ah or max(float(abs(recording.current_a).max()) for recording in recordings)
    trials = tuple(
        trial_of(prepare(recording, rough_ah, options.between), options.ambient_c, share)
        for recording in recordings
    )
    soc0 = tuple(
        first_guess.starting_soc(trial, ocv) if options.soc0 is None else options.soc0
        for trial in trials
    )
    capacity_ah, other_ah = (
        (known_ah, known_ah) if known_ah else first_guess.likely_capacities_ah(trials, soc0, ocv)
    )
    _check_charge(trials, soc0, capacity_ah, options)
    socs = np.concatenate(
        [z + t.charge_ah / capacity_ah for t, z in zip(trials, soc0, strict=True)]
    )
    covered_soc = float(socs.min()), float(socs.max())
    pairs, diffuses = _pairs(trials, covered_soc[0], options)
    circuit = first_guess.linear_circuit(trials, soc0, ocv, capacity_ah, pairs - diffuses)
    base, ohmic = _base(trials, ocv, capacity_ah, pairs, options), steps.ohmic_if_late(trials)
    if options.constant:
        blocks = effects.constant_blocks(circuit, ohmic)
    else:
        base = replace(base, capacity=effects.capacity_climates(trials, capacity_ah))
        blocks = effects.table_blocks(trials, circuit, ohmic) + effects.capacity_blocks(base)
        blocks.append(effects.ocv_correction(base.ocv, None if known_ah else covered_soc))
    if diffuses:
        blocks += effects.diffusion_blocks(trials, circuit, capacity_ah)
    if options.hysteresis:
        knots = ONE_KNOT if options.constant else KNOTS
        blocks.append(Block("hysteresis_v", 0, 0.002 * base.voltage_v, knots))
        blocks.append(Block("hysteresis_rate", 0, math.log(base.ocv.hysteresis_rate)))
    if not known_ah:
        blocks.append(Block("capacity", 0, math.log(capacity_ah)))
    if options.soc0 is None:
        blocks += [Block("soc0", test, soc) for test, soc in enumerate(soc0) if soc < 1]
    differs = abs(other_ah / capacity_ah - 1) > _SAME_CAPACITY
    return Problem(
        trials, Unknowns(base, tuple(blocks)), soc0, ohmic, other_ah if differs else None
    )


def _pairs(trials: Sequence[Trial], lowest_soc: float, options: FitOptions) -> tuple[int, bool]:
    """How many pairs there are, and whether one of them is for diffusion."""
    shows = lowest_soc < _CLIMBING_SOC and not options.constant
    if options.pairs is None:
        return (4 if steps.row_spacing_s(trials) < 0.5 else 3) + shows, shows
    return options.pairs, shows and options.pairs >= _PAIRS_WITH_DIFFUSION


def _check(recordings: Sequence[Recording], ocv: OcvCurve, capacity_ah: float | None) -> None:
    rows = sum(len(recording.time_s) for recording in recordings)
    if not 0 < len(recordings) <= MAX_TESTS or rows > MAX_ROWS:
        raise InputError(
            f"a fit takes 1 to {MAX_TESTS} tests with at most {MAX_ROWS:,} rows in all, and "
            f"these are {len(recordings):,} with {rows:,}"
        )
    names = ", ".join(recording.source for recording in recordings[:5])
    most_a = max(abs(recording.current_a).max(initial=0.0) for recording in recordings)
    if most_a <= _LEAST_RATE * (capacity_ah or 0.0):
        raise InputError(f"{names}: no current flows, so there is no excitation to fit a cell to")
    if max(np.ptp(recording.current_a) for recording in recordings) < 0.05 * most_a:
        raise InputError(
            f"{names}: the current never changes, so there is no excitation to tell resistance "
            "from OCV; add a test with pulses, rests or a drive cycle"
        )
    for recording in recordings:
        _check_one(recording, ocv)


def _check_one(recording: Recording, ocv: OcvCurve) -> None:
    source, volts = recording.source, recording.voltage_v
    if volts is None:
        raise InputError(f"{source}: has no voltage to fit to")
    if len(volts) < _LEAST_ROWS or not np.ptp(recording.time_s):
        raise InputError(f"{source}: is too short: a test needs {_LEAST_ROWS} rows, over some time")
    if not (np.isfinite(volts).all() and np.isfinite(recording.current_a).all()):
        raise InputError(f"{source}: has a voltage or current that is not a finite number")
    low_v, high_v, usual_v = ocv.voltage_v[0], ocv.voltage_v[-1], np.median(volts)
    if not 0.75 * low_v <= usual_v <= 1.2 * high_v:
        raise InputError(
            f"{source}: runs at about {usual_v:.3g} V, and {ocv.source} from {low_v:.3g} to "
            f"{high_v:.3g} V; they are not of the same battery"
        )
    celsius = recording.ambient_c if recording.temperature_c is None else recording.temperature_c
    if celsius is not None and not -100 <= celsius.min() <= celsius.max() <= 200:
        raise InputError(
            f"{source}: its temperature runs from {celsius.min():g} to {celsius.max():g} °C; "
            "give --read temperature_unit=, or --read temperature=none"
        )


def _check_charge(
    trials: Sequence[Trial], soc0: Sequence[float], capacity_ah: float, options: FitOptions
) -> None:
    for trial, start in zip(trials, soc0, strict=True):
        low, high = trial.charge_ah.min() / capacity_ah, trial.charge_ah.max() / capacity_ah
        if options.soc0 is None:  # A flat OCV tells the start badly, so only the span counts.
            start = min(max(start, -low), 1 - high)
        if start + low < -_SOC_SLACK or start + high > 1 + _SOC_SLACK:
            raise InputError(
                f"{trial.experiment.recording.source}: takes a cell of {capacity_ah:.4g} Ah from a "
                f"state of charge of {start + low:.2f} to {start + high:.2f}; check --capacity-ah, "
                "--soc0 and the current's unit"
            )


def _base(
    trials: Sequence[Trial], curve: OcvCurve, capacity_ah: float, pairs: int, options: FitOptions
) -> Cell:
    """The cell before its circuit is known. Its limits are as far as the tests went."""
    ocv = Ocv(tuple(curve.soc.tolist()), tuple(curve.voltage_v.tolist()))
    if not options.constant:
        soc = np.unique(np.concatenate([curve.soc, OCV_KNOTS, KNOTS]).round(6))
        volts = np.interp(soc, *extended_ocv(ocv)).clip(1e-3)
        ocv = Ocv(tuple(soc.tolist()), tuple(np.maximum.accumulate(volts).tolist()))
    seen_v = np.concatenate([curve.voltage_v, *(trial.voltage_v for trial in trials)])
    low_v, high_v = curve.voltage_range_v or (max(0.0, seen_v.min()), seen_v.max())
    currents = [trial.experiment.recording.current_a for trial in trials]
    charge_a = max(curve.charge_current_a, *(float(each.max()) for each in currents))
    celsius = np.concatenate([trial.temperature_c[trial.rows] for trial in trials])
    near_room = celsius.min() - 5 <= 25 <= celsius.max() + 5
    return Cell(
        voltage_v=float(np.interp(np.linspace(0, 1, 101), curve.soc, curve.voltage_v).mean()),
        capacity_ah=capacity_ah,
        reference_c=25.0 if near_room else float(np.median(celsius).round()),
        limits=CellLimits(
            Range(float(low_v), float(high_v)),
            max(-float(each.min()) for each in currents)
            if min(map(np.min, currents)) < 0
            else charge_a,
            charge_a,
        ),
        r0=Resistor(ohm=(1.0,)),
        rc=(Pair(ohm=(1.0,), tau_s=(1.0,)),) * pairs,
        ocv=ocv,
    )
