"""The work of `amplease-lms check` and `request`."""
