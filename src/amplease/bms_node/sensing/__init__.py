"""What the sensors measure, whichever chips they are, and the gauge that counts it."""
