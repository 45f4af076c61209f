"""The map between physical parameters and the unit cube, in both directions."""

from dataclasses import replace

import numpy as np
import pytest

from hpcgaps._inference.prior import ParameterPrior, Prior
from hpcgaps._instrument.sky import EQUATORIAL_TO_ECLIPTIC

SHAPES = {
    "fixed": ParameterPrior("fixed", 3.0, 3.0),
    "flat": ParameterPrior("flat", -2.0, 5.0),
    "log": ParameterPrior("log", 1e-24, 1e-20),
    "sine": ParameterPrior("sine", -np.pi / 2, np.pi / 2),
    "cosine": ParameterPrior("cosine", 0.0, np.pi),
    "gaussian": ParameterPrior("gaussian", 1.0, 6.0, centre=2.0, width=0.8),
    "rayleigh": ParameterPrior("rayleigh", 0.0, np.inf, width=1e-22),
}
BINARY = {
    "frequency": ParameterPrior("flat", 1e-3, 1.001e-3),
    "fdot": ParameterPrior.of(0.0),
    "latitude": SHAPES["sine"],
    "longitude": ParameterPrior("flat", 0.0, 2 * np.pi),
}
PATCH = BINARY | {"latitude": ParameterPrior("sine", 0.2, 0.4), "longitude": ParameterPrior("flat", -0.3, 0.2)}
PRIORS = {name: Prior({"x": SHAPES["flat"], "y": marginal}) for name, marginal in SHAPES.items()} | {
    "periodic": Prior(SHAPES, periodic=("flat",)),
    "free sky": Prior(BINARY, free_sky=True),
    "equatorial patch": Prior(PATCH, frame=EQUATORIAL_TO_ECLIPTIC),
    "known declination": Prior(PATCH | {"latitude": ParameterPrior.of(0.3)}, frame=EQUATORIAL_TO_ECLIPTIC),
}


@pytest.mark.parametrize("sources", [1, 3])
@pytest.mark.parametrize("name", PRIORS)
def test_to_cube_undoes_physical(name, sources):
    prior = replace(PRIORS[name], sources=sources)
    points = prior.draw((500,), np.random.default_rng(0))
    for chart, charted in ((prior, points), prior.centred(points)):
        assert chart.to_cube(chart.physical(charted)[:, ::-1]) == pytest.approx(charted, abs=1e-9)


@pytest.mark.parametrize(("name", "column", "period"), [("periodic", 1, 7.0), ("free sky", 3, 2 * np.pi)])
def test_whole_periods_change_nothing(name, column, period):
    random = np.random.default_rng(1)
    prior, points = PRIORS[name], PRIORS[name].draw((500,), random)
    for chart, charted in ((prior, points), prior.centred(points)):
        parameters = chart.physical(charted)
        parameters[..., column] += period * random.integers(-3, 4, (500, 1))
        assert chart.to_cube(parameters) == pytest.approx(charted, abs=1e-9)


@pytest.mark.parametrize(("value", "face"), [(-100.0, 0), (100.0, 1)])
def test_values_out_of_range_come_just_inside(value, face):
    prior = Prior(SHAPES, sources=3, periodic=("flat",), seams=np.array([0.3, 0, 0, 0, 0, 0]), axis=1)
    points = prior.to_cube(np.full((2, 3, len(SHAPES)), value))
    assert prior.contains(points).all()
    assert prior.by_source(points)[..., 1:] == pytest.approx(face, abs=1e-8)


def test_a_prior_with_nothing_to_sample_has_points_too():
    prior = Prior({"x": SHAPES["fixed"]}, sources=2)
    assert prior.contains(prior.to_cube(np.full((4, 2, 1), 3.0))).all()
