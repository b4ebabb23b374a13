"""Learns a declaration for a load that varies by itself, from a log of its current."""
