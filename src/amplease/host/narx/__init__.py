"""Learns a battery's voltage from field logs, as a NARX net."""

from amplease.host.narx.model import NarxModel, load_narx, save_narx
from amplease.host.narx.options import NarxOptions
from amplease.host.narx.prediction import NarxPrediction, predict_narx
from amplease.host.narx.training import NarxFit, train_narx

__all__ = [
    "NarxFit",
    "NarxModel",
    "NarxOptions",
    "NarxPrediction",
    "load_narx",
    "predict_narx",
    "save_narx",
    "train_narx",
]
