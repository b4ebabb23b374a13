"""The simulated battery, loads, chips, pins and links."""
