"""Seconds per effective sample of one source in complete data with a known PSD, against Eryn with GBGPU.

Both have the same series, physical prior and number of temperatures, and one estimator judges the same
five parameters. Our time is the whole command's. Eryn's is that of its steps alone, from walkers that start at the
peak.
"""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import tomli_w
from cases import COMPLETE, KNOWN_PSD, example
from command import NO_REPORT, run, warm_up
from peer import peer
from sources import PEER_MISMATCH, draw_sources
from table import Line, speed_up

from hpcgaps._inference.diagnostics import convergence
from hpcgaps._instrument.noise import instrument_psd
from hpcgaps._types import Floats

COLUMNS = {"frequency": 0, "latitude": 2, "longitude": 3, "amplitude": 4, "inclination": 5}
LARGEST_SHIFT, LARGEST_WIDTH_ERROR = 0.5, 0.15
_BURN_IN_SHARES = (0.05, 0.1, 0.2, 0.3, 0.5)


def measure(quick: bool) -> Iterator[Line]:
    problem = example(COMPLETE, KNOWN_PSD, "simulation.noise=false")
    series, band = problem.series, list(problem.band_settings[0].frequency)
    # The noise is periodic, so that the peer needs no window.
    psd = instrument_psd(np.arange(series.size // 2 + 1).clip(1) / series.duration, "X", series.tdi)
    noise = np.fft.rfft(np.random.default_rng(0).standard_normal(series.size)) * np.sqrt(psd / (2 * series.dt))
    values = series.channels["X"] + np.fft.irfft(noise, series.size)
    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder, "year.npy"), values)
        config = Path(folder, "year.toml")
        data = {"file": "year.npy", "dt": series.dt, "channels": ["X"], "tdi": series.tdi, "orbits": "equal-arm"}
        config.write_text(tomli_w.dumps({"data": data, "band": [{"name": "gb", "frequency": band}]}))
        warm_up()
        ours = run(
            KNOWN_PSD,
            NO_REPORT,
            f"sampler.effective_samples={2000 if quick else 50_000}",
            config=config,
        )

    with peer("waveforms") as call:
        ((bins, _),) = call("fewest_bins", "GBGPU", "X", draw_sources(np.mean(band), 60), PEER_MISMATCH)
    with peer("eryn_gbgpu") as call:
        data = series.dt * np.fft.rfft(values)
        seconds, cold = call("sample", data, psd, band, series.truths[0], bins, ours.temperatures, 20 if quick else 90)
    kept = max((cold[int(share * len(cold)) :] for share in _BURN_IN_SHARES), key=_effective_samples)
    our_ess, their_ess = min(ours.model["sources"][0][name]["ess"] for name in COLUMNS), _effective_samples(kept)

    pairs = [(ours.draws[name], kept[..., column]) for name, column in COLUMNS.items()]
    shift = max(abs(other.mean() - own.mean()) / own.std() for own, other in pairs)
    width_error = max(abs(other.std() / own.std() - 1) for own, other in pairs)
    walkers = f"{ours.temperatures} × {cold.shape[1]} walkers"
    yield Line(
        f"An effective sample, of {our_ess:.0f} in {ours.seconds:.0f} s",
        f"Eryn with GBGPU, {bins} bins, {walkers}: {their_ess:.0f} in {seconds:.0f} s",
        speed_up(50),
        seconds / their_ess / (ours.seconds / our_ess),
        ours.seconds / our_ess,
        seconds / their_ess,
        f"means within {shift:.2f} σ, widths within {width_error:.0%}",
        ours.summary["converged"] and shift <= LARGEST_SHIFT and width_error <= LARGEST_WIDTH_ERROR,
    )


def _effective_samples(cold: Floats) -> float:
    steps = np.repeat(np.arange(len(cold)), cold.shape[1])
    return min(convergence(cold[..., column].reshape(1, -1), steps)[0] for column in COLUMNS.values())
