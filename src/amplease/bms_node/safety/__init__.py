"""The battery's own faults, and what the BMS does about faults and anomalies."""
