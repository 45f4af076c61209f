"""Finding glitches and mergers, and fitting a mask to each."""
