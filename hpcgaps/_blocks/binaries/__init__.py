"""Named galactic binaries, each in a narrow band of frequency."""
