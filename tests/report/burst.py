"""A user's model, with parameter names that could be taken for mathtext, markup and a sky position."""

import numpy as np


def burst(times, channel, **parameters):
    height, centre, width = (parameters[name] for name in ("$height^{$", "latitude", "<width>"))
    return height * np.exp(-(((times - centre) / width) ** 2))
