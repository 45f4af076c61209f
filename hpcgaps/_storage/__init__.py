"""The output folder: checkpoints, lock, progress and result files."""
