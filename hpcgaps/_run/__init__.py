"""A configuration in, results out."""
