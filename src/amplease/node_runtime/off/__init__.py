"""Switching off what a killed daemon has left on."""
