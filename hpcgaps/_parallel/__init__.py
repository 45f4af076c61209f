"""This package spreads a job over MPI ranks. No other code in hpcgaps knows MPI."""
