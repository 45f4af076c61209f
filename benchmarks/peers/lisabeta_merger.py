"""lisabeta's waveform and TDI response of a merger with higher modes, on the sparse frequencies that it chooses."""

from lisabeta.lisa import lisa
from timing import seconds_per_call

_NAMES = ("m1", "m2", "chi1", "chi2", "dist", "inc", "beta", "lambda", "psi", "phi")


def seconds_per_signal(values: list[float], at_least: float) -> float:
    parameters = dict(zip(_NAMES, values, strict=True)) | {"Deltat": 0.0}
    keys = {"approximant": "IMRPhenomHM", "TDI": "TDI2AET", "timetomerger_max": 1 / 6, "maxf": 0.05}
    return seconds_per_call(lambda: lisa.GenerateLISATDI_SMBH(parameters, **keys), at_least)
