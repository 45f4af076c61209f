"""The ways to treat gaps."""
