"""The fit's unknowns, their starting values and derivatives, and the solver."""
