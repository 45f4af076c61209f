"""Series and files for the readers' tests."""

from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import settings

from hpcgaps._config.data import Data
from hpcgaps._data.read import read_series
from hpcgaps._errors import InputError
from hpcgaps._instrument.noise import instrument_psd

SAMPLES = Path(__file__).parents[1] / "data"
SAMPLE_GAPS = [*range(300, 420), 1500, 1501, 1502]
seeded = settings(derandomize=True, deadline=None, database=None, max_examples=40)


def read(path, highest=None, **keys):
    return read_series(Data(file=path, **keys), highest=highest)


def warnings_of(series):
    return " ".join(note for note in series.notes if note.startswith("Warning"))


def refusal(path, **keys):
    with pytest.raises(InputError) as caught:
        read(path, **keys)
    return str(caught.value)


def missing(series, channel=None):
    """By default in the first channel."""
    return np.flatnonzero(np.isnan(series.channels[channel or next(iter(series.channels))])).tolist()


def tone(k=1, size=2000):
    """Channel k of the sample files."""
    return 1e-21 * np.sin(0.05 * k * np.arange(size))


def noise(size=2**15, dt=5.0, tdi=1.5, seed=0, channel="X", shape=lambda frequency: 1):
    """LISA noise, cut from a longer series so that its ends do not meet."""
    frequency = np.fft.rfftfreq(4 * size, dt)[1:]
    psd = instrument_psd(frequency, channel, tdi) * shape(frequency)
    real, imaginary = np.random.default_rng(seed).normal(size=(2, len(frequency)))
    return np.fft.irfft(np.append(0, (real + 1j * imaginary) * np.sqrt(psd * size / dt)))[:size]


def save_hdf5(path, datasets, **attributes):
    with h5py.File(path, "w") as file:
        file.update(datasets)
        file.attrs.update(attributes)
    return path


def save_ldc(path, values, t0=0.0, dt=5.0, times=None, **attributes):
    times = t0 + dt * np.arange(len(values)) if times is None else times
    records = np.rec.fromarrays([times, values], names="t,X")
    with h5py.File(path, "w") as file:
        file.create_dataset("obs/tdi", data=records[:, None]).attrs.update(attributes)
    return path


def save_npy(path, array):
    np.save(path, array)
    return path


def save_text(path, text, encoding="utf-8"):
    path.write_bytes(text.encode(encoding))
    return path
