"""Users' own signal models."""
