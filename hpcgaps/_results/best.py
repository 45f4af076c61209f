"""One draw that stands for a band's model, and the SNR of each of its sources."""

import numpy as np

from hpcgaps._data.observation import Observation
from hpcgaps._draws.description import Description
from hpcgaps._draws.summary import SourceDraws, unwrap
from hpcgaps._lisa import tdi
from hpcgaps._lisa.source import EXTRINSIC, INTRINSIC, Source, complex_amplitudes
from hpcgaps._types import Floats

_TIMES = 2048


def best_draw(description: Description, sources: list[SourceDraws]) -> list[dict[str, float]]:
    """The most central of the heaviest mode. Medians, taken one by one, need not make a waveform that fits."""
    modes = sum(source.modes.ravel() for source in sources)
    chosen = np.flatnonzero(modes == np.min(modes))
    tables = [{name: values.ravel()[chosen] for name, values in source.parameters.items()} for source in sources]
    features = [own - own.mean() for table in tables for own in _features(description, table) if np.ptp(own)]
    central = 0
    if features:
        scaled = np.transpose([own / np.abs(own).max() for own in features])
        central = int(np.square(np.linalg.qr(scaled)[0]).sum(axis=1).argmin())  # the least Mahalanobis distance
    return [description.fixed | {name: float(values[central]) for name, values in table.items()} for table in tables]


def _features(description: Description, table: dict[str, Floats]) -> list[Floats]:
    """Those in which the posterior is nearest to a Gaussian."""
    names = [name for name in table if name in INTRINSIC or not description.binary]
    features = [unwrap(table[name], description.period(name)) for name in names]
    if description.binary and table.keys() & set(EXTRINSIC):
        known = description.fixed | table
        features += list(complex_amplitudes(*(known[name] for name in EXTRINSIC)).view(float).T)
    return features


def snr_shares(best: list[dict[str, float]], observation: Observation) -> list[float]:
    """Each binary's SNR over that of their sum."""
    times, orbits = observation.duration * np.linspace(-0.5, 0.5, _TIMES), observation.orbits
    channels = [name for name in observation.channels if name != "T"] or ["T"]
    signals = []
    for values in best:
        source = Source(**{name: values[name] for name in INTRINSIC + EXTRINSIC})
        envelopes = [tdi.envelope(source, orbits, times, name, observation.tdi, -observation.lead) for name in channels]
        signals.append(envelopes * np.exp(2j * np.pi * source.frequency * (times + observation.lead)))
    return [float(np.linalg.norm(signal) / np.linalg.norm(sum(signals))) for signal in signals]
