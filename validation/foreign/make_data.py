"""Simulate a month of LISA with the Consortium's pipeline, without any of hpcgaps' code.

    .venv-peers/bin/python validation/foreign/make_data.py LISA1.oem LISA2.oem LISA3.oem

The OEM files are ESA's trailing orbits, from github.com/esa/lisa-orbit-files (CC-BY-4.0). lisaorbits interpolates them,
lisagwresponse gives the links' response, lisainstrument the beat notes with laser, test-mass and readout noise, and
pytdi the second generation of TDI. The result is a Mojito L1 file without orbits, and a catalogue in Mojito's terms.
"""

import argparse
import shutil
import tempfile
from pathlib import Path
from types import SimpleNamespace

import h5py
import numpy as np
from lisagwresponse import GalacticBinary
from lisainstrument import Instrument
from lisaorbits import OEMOrbits
from mojito import MojitoL1File, writer
from mojito.sampling import UniformTimeSampling
from pytdi import Data
from pytdi.michelson import X2, Y2, Z2

FOLDER = Path(__file__).parents[2] / "output" / "foreign"
EPOCH, DAY, DT, LASER = 97_729_089.327664, 86_400, 2.0, 2.816e14
MARGIN = 2000  # samples at each end, in which the filters start and stop
FILTER = ("kaiser", 240, 0.275 / DT, 0.725 / DT)  # lisainstrument's own, in proportion to the sampling rate

# In the order of lisagwresponse's arguments, and then the equatorial position.
COLUMNS = (
    "Amplitude",
    "GW22FrequencySSBFrame",
    "GW22FrequencyDerivativeSourceFrame",
    "TrueAnomaly",
    "InclinationAngle",
    "PolarisationAngle",
    "RightAscension",
    "Declination",
)
SOURCES = {
    "low": (1.5e-20, 0.7e-3, 0.0, 1.0, 1.2, 0.4, 4.2, -0.5),
    "middle": (1.2e-21, 2.1e-3, 0.0, 5.1, 1.9, 2.0, 1.0, 0.9),
    "high": (4e-22, 5.3e-3, 0.0, 2.4, 1.1, 1.3, 5.5, 0.2),
    "highest": (6e-22, 11e-3, 0.0, 3.7, 1.4, 2.7, 2.6, -1.0),
}


def tdi_in_hertz(oem_files: list[Path], size: int, scratch: Path) -> tuple[float, np.ndarray]:
    """The time of the first sample, and X, Y, Z (3, size)."""
    start, total = EPOCH - MARGIN * DT, size + 2 * MARGIN
    orbits, waves, beat_notes = (str(scratch / name) for name in ("orbits.h5", "waves.h5", "beat_notes.h5"))
    OEMOrbits(*map(str, oem_files)).write(orbits, t0=start - 4e5, dt=1e5, size=int(total * DT / 1e5) + 10)
    for *parameters, right_ascension, declination in SOURCES.values():
        binary = GalacticBinary(*parameters, t_init=EPOCH, ra=right_ascension, dec=declination, orbits=orbits)
        binary.write(waves, dt=5.0, size=int(total * DT / 5) + 400, t0=start - 1000, timeframe="tcb")
    instrument = Instrument(
        size=total,
        dt=DT,
        t0=start,
        seed=2019,
        aafilter=FILTER,
        orbits=orbits,
        orbit_dataset="tcb/ltt",
        gws=waves,
        lock="six",
        noises_f_min_hz=1e-5,
        clock_freqoffsets=0.0,
        clock_freqlindrifts=0.0,
        clock_freqquaddrifts=0.0,
    )
    instrument.disable_all_noises(excluding=["laser", "test-mass", "oms", "backlink"])
    instrument.export_hdf5(beat_notes)
    data = Data.from_instrument(beat_notes)
    channels = [combination.build(**data.args)(data.measurements)[MARGIN:-MARGIN] for combination in (X2, Y2, Z2)]
    return EPOCH - instrument.aafilter_group_delay, np.array(channels)


def gap_flags(size: int) -> np.ndarray:
    """Seven hours every 10 to 15 days, and ten minutes at random once a day."""
    random, flags = np.random.default_rng(2019), np.zeros(size, int)
    planned = np.cumsum(random.uniform(10, 15, 40)) * DAY
    for starts, length in ((planned, 7 * 3600), (random.uniform(0, size * DT, round(size * DT / DAY)), 600)):
        for start in starts:
            flags[round(start / DT) : round((start + length) / DT)] = 1
    return flags


def write(t0: float, channels: np.ndarray) -> None:
    flags = gap_flags(channels.shape[1])
    x, y, z = np.where(flags, 0.0, channels)
    tdi = SimpleNamespace(x2=x, y2=y, z2=z, tdi_flags=flags)
    tdi.a2, tdi.e2, tdi.t2 = (z - x) / np.sqrt(2), (x - 2 * y + z) / np.sqrt(6), (x + y + z) / np.sqrt(3)
    with MojitoL1File(FOLDER / "month.h5", "w") as file:
        writer.write_attrs(file, pipeline_name="foreign", laser_frequency=LASER, lolipops_version="0")
        writer.create_tdis(file, UniformTimeSampling(t0=t0, dt=DT, size=len(flags)), data=tdi)
    with h5py.File(FOLDER / "sources.h5", "w") as file:
        file.update({f"Binaries/{name}": values for name, *values in zip(COLUMNS, *SOURCES.values(), strict=True)})
        file["Binaries/ID"], file["Binaries/TimeReferenceSSBFrame"] = list(SOURCES), [EPOCH] * len(SOURCES)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("oem_files", nargs=3, type=Path)
    parser.add_argument("--days", type=float, default=30)
    arguments = parser.parse_args()
    FOLDER.mkdir(parents=True, exist_ok=True)
    for craft, path in enumerate(arguments.oem_files, 1):
        shutil.copyfile(path, FOLDER / f"lisa{craft}.oem")
    with tempfile.TemporaryDirectory(dir=FOLDER) as scratch:
        write(*tdi_in_hertz(arguments.oem_files, round(arguments.days * DAY / DT), Path(scratch)))
    print(f"Wrote {FOLDER}.")


if __name__ == "__main__":
    main()
