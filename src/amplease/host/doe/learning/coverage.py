"""Histograms of what a test has visited, and how evenly it covers them."""

import numpy as np

from amplease.cell.compiling import Floats

VOLTAGE_BINS, SOC_BINS, CURRENT_BINS = 8, 8, 7
BAND_EDGES = np.array([0.1, 0.4, 1.6, 6.4, 25.6])  # Time constants, in mean steps.
_BAND_POWER = 0.005  # One band's even share of the current's mean square.
_SATURATION = 1.5


class Coverage:
    """For a batch. Each entry is 1 once its bin has had an even share of the whole test.

    Currents and bands are counted apart for each bin of charge, since a fit needs all of them
    at every state of charge. Currents are counted by the step, since a short pulse shows a
    resistance as well as a long one. Voltage and charge run from 0 to 1, and current from −1.
    """

    def __init__(self, count: int, steps_s: Floats) -> None:
        self._steps, self._duration_s = len(steps_s), float(steps_s.sum())
        self._taus_s = BAND_EDGES * steps_s.mean()
        self._voltage = np.zeros((count, VOLTAGE_BINS))
        self._soc = np.zeros((count, SOC_BINS))
        self._current = np.zeros((count, SOC_BINS, CURRENT_BINS))
        self._band = np.zeros((count, SOC_BINS, len(BAND_EDGES)))
        self.lags = np.zeros((count, len(BAND_EDGES)))

    def add(self, voltage: Floats, soc: Floats, current: Floats, step_s: float) -> None:
        share = step_s / self._duration_s
        by_soc = _shares(soc, SOC_BINS)
        energy_s, self.lags = band_energy_s(self.lags, current, self._taus_s, step_s)
        self._voltage += share * _shares(voltage, VOLTAGE_BINS)
        self._soc += share * by_soc
        by_current = _shares((current + 1) / 2, CURRENT_BINS)
        self._current += by_soc[..., None] * by_current[:, None] / self._steps
        self._band += by_soc[..., None] * energy_s[:, None] / (_BAND_POWER * self._duration_s)

    def scores(self) -> Floats:
        """A row each for voltage, charge, current and band: 1 if the whole test was even."""
        histograms = (self._voltage, self._soc, self._current, self._band)
        means = [_filled(each).reshape(len(each), -1).mean(axis=1) for each in histograms]
        scores: Floats = np.array(means) / _filled(np.ones(1))
        return scores

    def seen_from(self, soc: Floats) -> Floats:
        """How full each bin is, from 0 to 1. Currents and bands are those at this charge."""
        here = _shares(soc, SOC_BINS)[..., None] / SOC_BINS
        local = [(here * each).sum(axis=1) for each in (self._current, self._band)]
        return _filled(np.hstack([self._voltage, self._soc, *local]))


def band_energy_s(
    lags: Floats, current: Floats, taus_s: Floats, step_s: float
) -> tuple[Floats, Floats]:
    """Each band's square, integrated over a step, and the lags after it.

    A band is the difference between two neighbouring first-order lags of the current. The
    fastest is that between the current itself and its first lag.
    """

    def integral_s(rate: Floats) -> Floats:
        return -np.expm1(-rate * step_s) / rate

    behind, rates = lags - current[:, None], 1 / taus_s
    own_s = behind**2 * integral_s(2 * rates)
    energy_s = own_s.copy()
    shared_s = behind[:, :-1] * behind[:, 1:] * integral_s(rates[:-1] + rates[1:])
    energy_s[:, 1:] += own_s[:, :-1] - 2 * shared_s
    return energy_s.clip(0), current[:, None] + behind * np.exp(-rates * step_s)


def _shares(position: Floats, bins: int) -> Floats:
    """Split between the two nearest bins, which keeps the reward smooth. The mean bin gets 1."""
    centre = (position * bins - 0.5).clip(0, bins - 1)
    shares: Floats = bins * (1 - abs(centre[:, None] - np.arange(bins))).clip(0)
    return shares


def _filled(shares: Floats) -> Floats:
    """Concave, so that an even spread scores best."""
    return -np.expm1(-_SATURATION * shares)
