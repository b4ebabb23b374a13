"""Chance-constrained charge planning. Importing this loads CasADi and numba."""

from amplease.host.numerics.chaos import Chaos
from amplease.host.plan.planner import plan_charge
from amplease.host.plan.problem import Problem, load_problem
from amplease.host.plan.result import Plan

__all__ = ["Chaos", "Plan", "Problem", "load_problem", "plan_charge"]
