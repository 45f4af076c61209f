"""The ways to treat gaps, behind the one interface in `treatment`."""
