"""The chance-constrained optimal control problem, and how it is solved."""
