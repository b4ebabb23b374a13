"""Fits a cell to recordings, and predicts with one."""

from amplease.host.fit.fitting import Fit, fit_cell
from amplease.host.fit.ocv import OcvCurve, ocv_from_slow_cycle, ocv_from_table
from amplease.host.fit.prediction import Prediction, predict
from amplease.host.fit.problem import FitOptions

__all__ = [
    "Fit",
    "FitOptions",
    "OcvCurve",
    "Prediction",
    "fit_cell",
    "ocv_from_slow_cycle",
    "ocv_from_table",
    "predict",
]
