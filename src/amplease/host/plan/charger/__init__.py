"""A plan as a charger can run it: a few constant currents, and a voltage that it holds."""
