"""The work of `amplease-bms check` and `status`."""
