"""Picks the rows of a table that fill its space evenly."""

from amplease.host.subset.selection import Subset, select_subset

__all__ = ["Subset", "select_subset"]
