"""This package writes to the output folder safely: its lock, its checkpoints and its other files."""
