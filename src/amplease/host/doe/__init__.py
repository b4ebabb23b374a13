"""Designs the test that characterises a cell, and compares designs. Needs only the `host` extra.

Training needs the `train` extra, and so is apart: see `training` and `environment`.
"""

from amplease.host.doe.comparison import Comparison, compare
from amplease.host.doe.designs import Design, DesignOptions, design
from amplease.host.doe.drive_cycle import DriveCycle, cycle_from_speeds
from amplease.host.doe.learning.agent import Agent, load_agent, save_agent

__all__ = [
    "Agent",
    "Comparison",
    "Design",
    "DesignOptions",
    "DriveCycle",
    "compare",
    "cycle_from_speeds",
    "design",
    "load_agent",
    "save_agent",
]
