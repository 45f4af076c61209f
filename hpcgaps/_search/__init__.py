"""Where walkers start: the peaks of each band's likelihood."""
