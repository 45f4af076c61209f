"""What named binaries and users' models share: bands, each sampled with tempered ensembles.

A band is one [[band]] table, or one row of a catalogue. Each number of sources that it tries is a model, and each
model has several independent ensembles, whose ladders of temperatures also give its evidence.
"""
