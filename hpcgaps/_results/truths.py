"""The true source that each fitted one stands for, in simulated data."""

import itertools

import numpy as np

from hpcgaps._draws.description import Description
from hpcgaps._draws.summary import SourceDraws, folded, shortest, tidy_angles
from hpcgaps._lisa import sky
from hpcgaps._types import Floats


def matched_truths(description: Description, sources: list[SourceDraws]) -> list[dict[str, float]]:
    """Each fitted source's true parameters, if the band is known to hold as many sources."""
    if len(description.truths) != len(sources):
        return [{} for _ in sources]
    truths = [_in_both_frames(truth) for truth in description.truths]
    distances = [[_distances(description, source, truth) for truth in truths] for source in sources]
    costs = np.array([[np.log1p(np.median(own)) for own in row] for row in distances])
    matches = min(itertools.permutations(range(len(truths))), key=lambda order: costs[:, order].trace())
    aligned = []
    for source, row, match in zip(sources, distances, matches, strict=True):
        values = {name: np.array(value) for name, value in truths[match].items()}
        if description.fold and {"polarization", "phase"} <= set(values):
            nearest = source.modes == source.modes.flat[row[match].argmin()]
            values = folded(values, {name: draws[nearest] for name, draws in source.parameters.items()})
        aligned.append({name: float(value) for name, value in tidy_angles(values).items()})
    return aligned


def _distances(description: Description, source: SourceDraws, truth: dict[str, float]) -> Floats:
    """Each draw's squared distance from a truth in frequency and position, in standard deviations."""
    total = np.zeros(source.modes.shape)
    for name in ("frequency", "latitude", "longitude"):
        if name in truth and name in source.parameters:
            offsets = shortest(source.parameters[name] - truth[name], description.period(name))
            total += np.square(offsets / (offsets.std() or 1.0))
    return total


def _in_both_frames(truth: dict[str, float]) -> dict[str, float]:
    both = dict(truth)
    if {"latitude", "longitude"} <= set(truth):
        position = sky.to_equatorial(np.array(truth["latitude"]), np.array(truth["longitude"]))
        both["declination"], both["right_ascension"] = map(float, position)
    elif {"declination", "right_ascension"} <= set(truth):
        position = sky.to_ecliptic(np.array(truth["declination"]), np.array(truth["right_ascension"]))
        both["latitude"], both["longitude"] = map(float, position)
    return both
