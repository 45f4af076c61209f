"""Store a merger's TDI on Keplerian orbits, from phenomxpy, lisagwresponse and pytdi alone, for test_merger_signal.py.

    PYTHONPATH=validation/consortium .venv-peers/bin/python tests/peers/make_merger_answers.py

The merger is so heavy that nothing of it aliases when every eighth sample is kept.
"""

from pathlib import Path

import numpy as np
from lisagwresponse import ReadStrain
from phenomxpy import IMRPhenomTHM
from pytdi import michelson
from signals import LINKS, TO_AE, Constellation

MASS, RATIO, SPINS, PEAK, DISTANCE = 4e6, 0.3, (0.7, -0.5), 1.3e7, 6000.0
INCLINATION, LATITUDE, LONGITUDE, POLARIZATION, PHASE = 2.0, -0.4, 3.7, 1.1, 0.6
T0, DT, SIZE, STEP, MARGIN = PEAK - 50_000, 2.5, 24_000, 8, 400

constellation, times = Constellation(2 * PEAK), T0 + DT * np.arange(-MARGIN, SIZE + MARGIN)
centre = [np.mean([position(PEAK) for position in constellation.positions[axis].values()]) for axis in "xyz"]
towards = np.cos(LATITUDE) * np.cos(LONGITUDE), np.cos(LATITUDE) * np.sin(LONGITUDE), np.sin(LATITUDE)
model = IMRPhenomTHM(
    eta=RATIO / (1 + RATIO) ** 2,
    s1=[0, 0, SPINS[0]],
    s2=[0, 0, SPINS[1]],
    total_mass=MASS,
    distance=DISTANCE,
    inclination=INCLINATION,
    phi_ref=PHASE,
    tref=0,
    f_min=1e-5,
)
fine = np.arange(times[0] - 1000, times[-1] + 1000, 1.0)
plus, cross, _ = model.compute_polarizations(times=fine - PEAK - np.dot(towards, centre) / 299_792_458)
cos, sin = np.cos(2 * POLARIZATION), np.sin(2 * POLARIZATION)
wave = ReadStrain(
    fine,
    plus * cos - cross * sin,
    plus * sin + cross * cos,
    ra=LONGITUDE,
    dec=LATITUDE,
    orbits="keplerian",
    ltt=constellation.travel_times,
    **constellation.positions,
)
measured = {f"eta_{link}": values for link, values in zip(LINKS, wave.compute_gw_response(times, LINKS).T, strict=True)}
delays = {f"d_{link}": travel(times) for link, travel in constellation.travel_times.items()}
rates = {f"d_{link}": travel(times, 1) for link, travel in constellation.travel_times.items()}
answers = {}
for name, generation in (("tdi_1.5", 1), ("tdi_2", 2)):
    xyz = [getattr(michelson, f"{axis}{generation}_ETA").build(delays, 1 / DT, rates)(measured) for axis in "XYZ"]
    answers[name] = (TO_AE @ xyz)[:, MARGIN:-MARGIN:STEP].astype(np.float32)
chirp_mass = MASS * (RATIO / (1 + RATIO) ** 2) ** 0.6
merger = [chirp_mass, RATIO, *SPINS, PEAK, DISTANCE, INCLINATION, LATITUDE, LONGITUDE, POLARIZATION, PHASE]
np.savez(Path(__file__).with_name("merger_answers.npz"), merger=merger, t0=T0, dt=STEP * DT, **answers)
