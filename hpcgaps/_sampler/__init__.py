"""The Gibbs sweep, its schedule and state, the ladders and their moves, and convergence."""
