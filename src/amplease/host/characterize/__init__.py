"""Measures an unknown load under a guarded lease, or learns its declaration from a log."""
