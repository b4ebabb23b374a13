"""Sets the fit up: what the tests can speak to, and where each unknown starts."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from amplease.base.errors import InputError
from amplease.base.ranges import Range
from amplease.cell.equations import extended_ocv
from amplease.cell.file import Cell, CellLimits, Ocv, Pair, Resistor
from amplease.host.data import Recording
from amplease.host.fit import evidence, refusals
from amplease.host.fit.estimation import effects, first_guess, steps
from amplease.host.fit.estimation.trial import Trial, trial_of
from amplease.host.fit.estimation.unknowns import KNOTS, OCV_KNOTS, ONE_KNOT, Block, Unknowns
from amplease.host.fit.ocv import OcvCurve
from amplease.host.fit.prepared_test import prepare
from amplease.host.fit.problem import FitOptions, Problem
from amplease.host.fit.swings import deepest_fall

_COMPARED_ROWS = 60_000  # Every row drives the model. Comparing more only costs time.
_COMPARED_OF_ONE = 25_000  # The slopes at one test's rows are held in memory at once.
_PAIRS_WITH_DIFFUSION = 4
_NEARLY_EMPTY = 0.15
_SAME_CAPACITY = 0.004
_TYPICAL_HYSTERESIS = 0.003  # Of the nominal voltage.
_STATIC_SHARE = 0.8  # Of a slow cycle's gap. The rest is its current's drop.
_ANY_PAIR = Pair(ohm=(1.0,), tau_s=(1.0,))


@dataclass(frozen=True)
class _Survey:
    """The tests, and what is known of their charge before the circuit is."""

    tests: tuple[Trial, ...]
    stored: tuple[Trial, ...]  # The same, without any overcharge.
    soc0: tuple[float, ...]
    capacities_ah: tuple[float, float]  # Two likely ones.
    capacity_known: bool
    gassing: bool
    wear: evidence.Wear | None

    @property
    def capacity_ah(self) -> float:
        return self.capacities_ah[0]

    @property
    def covered_soc(self) -> tuple[float, float]:
        starts = zip(self.stored, self.soc0, strict=True)
        socs = np.concatenate([z + test.charge_ah / self.capacity_ah for test, z in starts])
        return float(socs.min()), float(socs.max())


def pose(recordings: Sequence[Recording], ocv: OcvCurve, options: FitOptions) -> Problem:
    survey = _survey(recordings, ocv, options)
    tests, soc0, capacity_ah = survey.tests, survey.soc0, survey.capacity_ah
    pairs, diffusing = _pairs(tests, options)
    circuit = first_guess.linear_circuit(survey.stored, soc0, ocv, capacity_ah, pairs - diffusing)
    base, ohmic = _base(tests, ocv, capacity_ah, pairs, options), steps.ohmic_if_late(tests)
    slow = None
    if options.constant:
        blocks = effects.constant_blocks(circuit, ohmic)
    else:
        covered_soc = survey.covered_soc
        base, blocks = _charge_effects(base, survey, ocv, options)
        blocks += effects.table_blocks(tests, circuit, ohmic)
        blocks += [effects.ocv_correction(base.ocv, None if survey.capacity_known else covered_soc)]
        if diffusing:
            base = replace(base, ocv=replace(base.ocv, at_surface=True))
            blocks += effects.diffusion_blocks(tests, circuit, capacity_ah, covered_soc[0])
        if not survey.wear:
            slow = evidence.slow_trial(ocv, tests, covered_soc, options.ambient_c)
    if options.hysteresis or (options.hysteresis is None and not options.constant):
        base = replace(base, ocv=replace(base.ocv, hysteresis_v=_hysteresis_v(base, ocv)))
        blocks += effects.hysteresis_blocks(soc0, ONE_KNOT if options.constant else KNOTS)
    if not survey.capacity_known:
        blocks.append(Block("capacity", 0, math.log(capacity_ah)))
    if options.soc0 is None:
        blocks += [Block("soc0", test, soc) for test, soc in enumerate(soc0) if soc < 1]
    if slow and ocv.slow:
        blocks.append(Block("slow_efficiency", len(tests), 1.0))
        tests, soc0 = (*tests, slow), (*soc0, ocv.slow.soc0)
    other_ah = survey.capacities_ah[1]
    differs = abs(other_ah / capacity_ah - 1) > _SAME_CAPACITY
    unknowns = Unknowns(base, tuple(blocks))
    return Problem(tests, unknowns, soc0, ohmic, other_ah if differs else None, survey.wear)


def _survey(recordings: Sequence[Recording], ocv: OcvCurve, options: FitOptions) -> _Survey:
    known_ah = options.capacity_ah or ocv.capacity_ah
    refusals.check_tests(recordings, ocv, known_ah)
    rows = [len(recording.time_s) for recording in recordings]
    share = min(_COMPARED_ROWS / sum(rows), _COMPARED_OF_ONE / max(rows))
    rough_ah = known_ah or max(float(abs(recording.current_a).max()) for recording in recordings)
    tests = stored = evidence.evenly_weighted(
        [
            trial_of(prepare(recording, rough_ah, options.between), options.ambient_c, share)
            for recording in recordings
        ]
    )
    soc0 = _starts(tests, ocv, options)
    rough_ah = known_ah or max(float(np.ptp(t.charge_ah[deepest_fall(t.charge_ah)])) for t in tests)
    if gassing := not options.constant and evidence.gasses(tests, ocv, rough_ah):
        stored = tuple(map(evidence.without_overcharge, tests, [(1 - z) * rough_ah for z in soc0]))
    capacities_ah = (
        (known_ah, known_ah) if known_ah else first_guess.likely_capacities_ah(stored, soc0, ocv)
    )
    wear = None if options.capacity_ah else evidence.wear(tests, ocv, capacities_ah[0], gassing)
    if wear:
        capacities_ah = (wear.capacity_ah,) * 2
    if not gassing and (wear or not options.constant):
        tests, soc0 = evidence.by_cycle(tests, soc0, ocv)
        stored = tests
    if not wear:  # Or its best cycle could be refused for delivering more than its usual one.
        refusals.check_charge(stored, soc0, capacities_ah[0], options.soc0 is not None)
    return _Survey(tests, stored, soc0, capacities_ah, bool(known_ah or wear), gassing, wear)


def _starts(tests: Sequence[Trial], ocv: OcvCurve, options: FitOptions) -> tuple[float, ...]:
    if options.soc0 is None:
        return tuple(first_guess.starting_soc(test, ocv) for test in tests)
    given = np.ravel(options.soc0).tolist()
    if len(given) not in (1, len(tests)):
        raise InputError(
            f"--soc0: is given {len(given)} times; give it once, or once for each of the "
            f"{len(tests)} tests"
        )
    return tuple(given * (len(tests) // len(given)))


def _charge_effects(
    base: Cell, survey: _Survey, ocv: OcvCurve, options: FitOptions
) -> tuple[Cell, list[Block]]:
    """How much charge is stored, and how much can be drawn.

    Tests seldom run empty at just the slow cycle's count. Where they charge the cell much, its
    efficiency accounts for that. Otherwise a factor on the capacity does, unless the slow cycle
    ran one way only, so that its steep end may be its own current's doing.
    """
    blocks = []
    counted = ocv.slow and not (options.capacity_ah or survey.wear)
    empties = counted and survey.covered_soc[0] < _NEARLY_EMPTY
    if survey.gassing:
        base = replace(base, rc=(*base.rc, replace(_ANY_PAIR, charge_only=True)))
        blocks = effects.gassing_blocks(base, len(base.rc))
    elif empties:
        blocks = effects.efficiency_blocks(survey.tests, survey.capacity_ah)
    stretches = bool(empties and not blocks and ocv.slow and ocv.slow.half_gap_v is not None)
    climates = effects.capacity_climates(survey.tests, survey.capacity_ah, stretches)
    base = replace(base, capacity=climates)
    return base, blocks + effects.capacity_blocks(base, stretches)


def _hysteresis_v(base: Cell, curve: OcvCurve) -> tuple[float, ...]:
    """Its first guess. The slow cycle's gap gives a finer shape than the fit's own knots could."""
    typical_v = _TYPICAL_HYSTERESIS * base.voltage_v
    if curve.slow is None or curve.slow.half_gap_v is None:
        return (typical_v,) * len(base.ocv.soc)
    gap_v = np.interp(base.ocv.soc, curve.soc, curve.slow.half_gap_v)
    usual_v = float(np.clip(np.median(gap_v), typical_v / 10, 3 * typical_v))
    return tuple((_STATIC_SHARE * gap_v.clip(usual_v / 2, 6 * usual_v)).tolist())


def _pairs(trials: Sequence[Trial], options: FitOptions) -> tuple[int, int]:
    """How many pairs there are, and how many of them are for diffusion."""
    usual = (3 if options.constant else 4) + (steps.row_spacing_s(trials) < 0.5)
    pairs = usual if options.pairs is None else options.pairs
    diffuses = pairs >= _PAIRS_WITH_DIFFUSION and not options.constant
    return pairs, len(effects.TYPICAL_DIFFUSION_S) * diffuses


def _base(
    trials: Sequence[Trial], curve: OcvCurve, capacity_ah: float, pairs: int, options: FitOptions
) -> Cell:
    """The cell before its circuit and its limits are known."""
    ocv = Ocv(tuple(curve.soc.tolist()), tuple(curve.voltage_v.tolist()))
    if not options.constant:
        soc = np.unique(np.concatenate([curve.soc, OCV_KNOTS, KNOTS]).round(6))
        volts = np.interp(soc, *extended_ocv(ocv)).clip(1e-3)
        ocv = Ocv(tuple(soc.tolist()), tuple(np.maximum.accumulate(volts).tolist()))
    celsius = np.concatenate([trial.temperature_c[trial.rows] for trial in trials])
    near_room = celsius.min() - 5 <= 25 <= celsius.max() + 5
    return Cell(
        voltage_v=float(np.interp(np.linspace(0, 1, 101), curve.soc, curve.voltage_v).mean()),
        capacity_ah=capacity_ah,
        reference_c=25.0 if near_room else float(np.median(celsius).round()),
        limits=CellLimits(Range(0.0, math.inf), math.inf, math.inf),
        r0=Resistor(ohm=(1.0,)),
        rc=(_ANY_PAIR,) * pairs,
        ocv=ocv,
    )
