"""The Gibbs sweep over blocks that share one residual. Nothing in this package knows any kind of source."""
