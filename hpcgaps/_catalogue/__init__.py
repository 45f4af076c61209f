"""The results of a run: in memory, as files, and exported."""
