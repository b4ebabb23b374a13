"""Numerical methods that know nothing of batteries."""
