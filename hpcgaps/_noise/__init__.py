"""Models of a channel's PSD, their update from a residual, and their whitening filters."""
