"""Ways to run a scenario: in virtual time, on real processes, or against recorded pulses."""
