"""The same frames over a CAN bus, and the status that the BMS broadcasts there."""
