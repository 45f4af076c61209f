"""The sections of the report. A section is a function that yields markup and plots, and draws nothing itself."""
