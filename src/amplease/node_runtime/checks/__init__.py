"""What both nodes' `check` commands look at, and how they show it."""
