"""Whether a scan's signal agrees with its gradient table."""
