"""The simulated sensors that give a mean current."""
