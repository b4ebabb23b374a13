"""The cell model under its released names. Importing this loads numpy and numba."""

from amplease.cell.conditions import Conditions
from amplease.cell.file import Cell, load_cell, save_cell
from amplease.cell.model import CellModel, Run, State

__all__ = ["Cell", "CellModel", "Conditions", "Run", "State", "load_cell", "save_cell"]
