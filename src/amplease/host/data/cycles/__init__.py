"""Where a recording's cycles begin, and which of them to read."""
