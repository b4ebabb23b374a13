"""What each cycle of a recording says of the cell's health."""
