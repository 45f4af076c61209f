"""From a run's state to its estimates, evidences and warnings."""
