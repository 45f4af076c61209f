"""One job's turn at a run: its start, restarts, progress and log, and the entry point from Python."""
