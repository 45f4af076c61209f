import numpy as np


def tone(times, channel, amplitude):
    return amplitude * np.cos(2 * np.pi * 5e-5 * times)
