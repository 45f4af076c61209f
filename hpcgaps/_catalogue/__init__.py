"""Hold the results of a run in memory, write and read them as files, and export them."""
