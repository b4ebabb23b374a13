"""The design methods that need no training."""
