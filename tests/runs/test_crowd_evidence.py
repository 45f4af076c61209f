"""ln Z of a whole run with several sources in one band, against quadrature of the dense likelihood.

With signals h, truths t and data d, ln L is the sum over sources of ln L(h_i | d less the other truths), plus the sum
over pairs of (t_i | t_j) − (h_i − t_i | h_j − t_j). So Z is a product of integrals over one source each, times the n!
ways to label them, times a mean of the pairs' terms over those integrals' draws. Sources ten bins apart keep that mean
easy to take.
"""

import itertools
import math

import dense
import numpy as np
import pytest
from dense_physical import PhysicalQuadrature
from support import model_of, problem_of, sample, small

from hpcgaps._instrument import tdi
from hpcgaps._instrument.constants import YEAR
from hpcgaps._instrument.noise import instrument_psd
from hpcgaps._instrument.orbits import equal_arm
from hpcgaps._instrument.source import Source

DT, DRAWS = 6000, 600
PLACES = [(0.5, 2.5, 2.2), (-1.0, 5.5, 1.0), (0.2, 1.0, 1.5), (0.9, 4.0, 0.3), (-0.5, 3.0, 2.9)]
SOURCES = [
    {"frequency": 7e-5 + 10 * number / YEAR, "latitude": latitude, "longitude": longitude, "inclination": inclination}
    | {"snr": 14 + 2 * number, "polarization": 0.3 * number, "phase": 1.0 + number}
    for number, (latitude, longitude, inclination) in enumerate(PLACES)
]


def keys_of(sources, noise=True, **sampler):
    year = {"dt": DT, "gaps": "five-day", "gap_duration": 20_000, "noise": noise, "source": sources}
    band = [sources[0]["frequency"] - 2 / YEAR, sources[-1]["frequency"] + 2 / YEAR]
    return small(
        simulation=year,
        band=[{"name": "gb", "frequency": band, "sources": [len(sources)]}],
        noise={"model": "instrument"},
        sampler={"walkers": None, "steps": None} | sampler,
    )


def signals(draws, times):
    """(time, draw), for the first DRAWS."""
    sources = [Source(**{name: values[row] for name, values in draws.items()}) for row in range(DRAWS)]
    waves = [
        tdi.envelope(source, equal_arm, times, "X", 1.5) * np.exp(2j * np.pi * source.frequency * times)
        for source in sources
    ]
    return np.real(waves).T


def quadrature(sources, band_width, amplitude_range):
    data = problem_of(keys_of(sources)).series.channels["X"]
    truths = [problem_of(keys_of([source], noise=False)).series.channels["X"] for source in sources]
    covariance = dense.autocovariance(lambda f: instrument_psd(f, "X", 1.5), DT, 2 * len(data))
    whiten = dense.whitener(covariance, np.isnan(data))
    total, offsets = math.lgamma(len(sources) + 1), []
    for source, truth in zip(sources, truths, strict=True):
        near = source["frequency"] + np.array([-1, 1]) / YEAR
        alone = PhysicalQuadrature({"X": data - sum(truths) + truth}, DT, {"X": covariance}, near, amplitude_range)
        assert alone.effective_points > 3000
        total += alone.log_evidence + np.log(np.ptp(near) / band_width)
        offsets.append(whiten(signals(alone.draws, DT * np.arange(len(data))) - truth[:, None]))
    total += sum(whiten(one) @ whiten(other) for one, other in itertools.combinations(truths, 2))
    picks = np.random.default_rng(0).integers(DRAWS, size=(len(sources), 1_000_000))  # the draws are independent
    pairs = sum(
        (offsets[i].T @ offsets[j])[picks[i], picks[j]] for i, j in itertools.combinations(range(len(sources)), 2)
    )
    return total + np.log(np.exp(-pairs).mean())


@pytest.mark.long
@pytest.mark.timeout(3000)
@pytest.mark.parametrize(("count", "iterations"), [(2, 240), (5, 900)])
def test_the_evidence_of_sources_ten_bins_apart(tmp_path, count, iterations):
    """The quoted error comes from the scatter of iterations, so one ensemble must run many times as long as its hot
    rungs remember which sources they hold. With five, that is over a hundred iterations.

    How soon it converges depends on the processor's rounding, so the run then goes on until it has."""
    sampler = {"method": "exact", "ensembles": 1, "temperatures": 16, "walkers": 48, "steps": 4}
    sample(tmp_path, keys_of(SOURCES[:count], iterations=iterations, **sampler))
    keys = keys_of(SOURCES[:count], **sampler)
    results = sample(tmp_path, keys)
    model, band = model_of(results, sources=count), results.summary["bands"]["gb"]
    assert band["amplitude_prior"] == "physical"
    assert model["converged"]
    reference = quadrature(SOURCES[:count], np.ptp(keys["band"][0]["frequency"]), band["amplitude_range"])
    print(f"ln Z {model['log_evidence']:.2f} ± {model['log_evidence_error']:.2f}, by quadrature {reference:.2f}")
    assert model["log_evidence"] == pytest.approx(reference, abs=0.1 + 3 * model["log_evidence_error"])
    assert model["log_evidence_error"] < 1
