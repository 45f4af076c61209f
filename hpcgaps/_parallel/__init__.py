"""The only code that knows MPI."""
