"""A test's state of charge and hysteresis at each row, and how the unknowns move them."""

from dataclasses import dataclass

import numpy as np

from amplease.cell.compiling import Floats
from amplease.cell.file import Cell, Charging, Ocv
from amplease.host.fit.estimation.lag import lag, tapered
from amplease.host.fit.estimation.trial import Trial
from amplease.host.fit.estimation.unknowns import Kind, Unknowns

Slopes = dict[tuple[Kind, int], Floats]


@dataclass(frozen=True)
class Setting:
    """One test, with the cell as that test found it."""

    number: int
    trial: Trial
    cell: Cell
    soc0: float
    hysteresis0: float


def counted_soc(unknowns: Unknowns, setting: Setting) -> tuple[Floats, Slopes]:
    cell, trial, test = setting.cell, setting.trial, setting.number
    charging, is_slow = cell.charging or Charging(), trial.slow_ah is not None
    per_ah, shares = _per_ah(cell, trial)
    offered = per_ah * trial.experiment.charged_ah() if cell.charging else np.zeros(len(per_ah))
    travels = per_ah * np.diff(trial.charge_ah) - (1 - charging.efficiency) * offered
    # What each unknown adds to an interval's travel.
    added: Slopes = {
        ("capacity_factor", point): -travels * share for point, share in shares.items()
    }
    if is_slow:
        added["slow_efficiency", test] = offered
    else:
        added["capacity", 0], added["efficiency", 0] = -travels, offered
    if charging.taper_soc:
        soc, *slopes = tapered(travels, setting.soc0, charging.taper_soc, False)
        kept, speed, by_taper = (slope[:-1] for slope in slopes)
        added = {key: speed * each for key, each in added.items()} | {("taper_soc", 0): by_taper}
    else:
        soc, kept = setting.soc0 + np.append(0.0, np.cumsum(travels)), np.ones(len(travels))
    shifts = {key: lag(kept, each, 0.0) for key, each in added.items() if key in unknowns.places}
    if ("soc0", test) in unknowns.places:
        shifts["soc0", test] = np.append(1.0, np.cumprod(kept))
    return soc, shifts


def hysteresis_state(ocv: Ocv, soc: Floats, setting: Setting) -> tuple[Floats, Slopes]:
    assert ocv.hysteresis_taper
    travels = ocv.hysteresis_rate * np.diff(soc)
    state, *slopes = tapered(travels, setting.hysteresis0, ocv.hysteresis_taper, True)
    kept, speed, by_taper = (slope[:-1] for slope in slopes)
    return state, {
        ("hysteresis_rate", 0): lag(kept, speed * travels, 0.0),
        ("hysteresis_taper", 0): lag(kept, by_taper, 0.0),
        ("hysteresis0", setting.number): np.append(1.0, np.cumprod(kept)),
    }


def _per_ah(cell: Cell, trial: Trial) -> tuple[Floats, dict[int, Floats]]:
    """For each interval: the soc that an amp-hour moves, and each capacity point's share in it."""
    by_c, celsius = cell.capacity, (trial.temperature_c[1:] + trial.temperature_c[:-1]) / 2
    if by_c is None:
        return np.full(len(celsius), 1 / cell.capacity_ah), {}
    factor = np.interp(celsius, by_c.temperature_c, by_c.factor)
    shares = (np.interp(celsius, by_c.temperature_c, one) / factor for one in np.diag(by_c.factor))
    return 1 / (factor * cell.capacity_ah), {n: s for n, s in enumerate(shares) if s.any()}
