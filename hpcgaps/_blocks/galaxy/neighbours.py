"""This module lists the unnamed sources that the search finds near a named binary, and warns if they put it in doubt.

Throughout, `band` is the named binary's part of the summary.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from hpcgaps._blocks.galaxy.entries import Cluster, unit_signals
from hpcgaps._blocks.galaxy.expected import mismatches
from hpcgaps._blocks.galaxy.sources import SNR, TileGrid, at_epoch, from_epoch
from hpcgaps._blocks.galaxy.tiles import Tile, spread
from hpcgaps._catalogue.binary_remarks import binary_remarks
from hpcgaps._data.series import Observation
from hpcgaps._inference.summary import Description
from hpcgaps._instrument.source import EXTRINSIC, INTRINSIC
from hpcgaps._types import Floats

_BLEND = 0.5  # the overlap of normalised signals from which two sources are called blended; they share 1/4 of the power
_OFTEN = 0.3  # the share of the draws that must hold a neighbour for a warning; less would warn of passing noise peaks
_NEAR_MISS = 3  # bins beyond a band, which is as far again as a catalogue's band reaches by default


def neighbours_of(
    description: Description, band: dict[str, Any], clusters: list[Cluster], observation: Observation, draws: int
) -> list[dict[str, Any]]:
    """Describe each of the search's `clusters` of draws whose signal can reach the band's.

    "presence" is the share of the search's `draws` that hold the neighbour, and "overlap" the largest of its normalised
    signal with one of the band's. A "rival" fits the band's frequency and expected position too.
    """
    model = band["models"][str(band["best"] or min(int(count) for count in band["models"] if count != "0"))]
    named = from_epoch(_best_draw(model), observation.lead)
    reach = 2 * spread(description.frequencies[1], observation.duration)
    frequencies = [*description.frequencies, *named[:, 0]]
    low, high = min(frequencies) - reach, max(frequencies) + reach
    if not (near := [cluster for cluster in clusters if low < cluster.best[0] < high]):
        return []
    others = np.array([cluster.best for cluster in near])
    grid = TileGrid(observation, Tile((0, 0), low, low, high).strip(observation.padded_grid))
    ours, theirs = (unit_signals(grid, observation, rows).view(np.complex64) for rows in (named, others))
    overlaps, points = np.abs(theirs.conj() @ ours.T).max(axis=1), at_epoch(others, observation.lead)
    if band["amplitude_upper_limit"]:  # the band is empty, perhaps because it just misses its source
        margin = _NEAR_MISS / observation.duration
        description = replace(description, frequencies=(np.array([-margin, margin]) + description.frequencies).tolist())
    rivals = np.isfinite(mismatches(description, points, others[:, SNR], observation.duration))
    return [
        {
            "frequency": float(point[0]),
            "snr": float(cluster.best[SNR]),
            "probability": cluster.share,
            "presence": len(cluster.rows) / draws,
            "overlap": float(overlap),
            "rival": bool(rival),
        }
        for cluster, point, overlap, rival in zip(near, points, overlaps, rivals, strict=True)
    ]


def withdraw_upper_limit(band: dict[str, Any]) -> Iterator[str]:
    """Remove the upper limit of a band whose source may have been fitted as a neighbour, and yield a warning of it."""
    rivals = [other for other in band["neighbours"] if other["rival"] and other["presence"] > _OFTEN]
    if rivals and band["amplitude_upper_limit"]:
        band["amplitude_upper_limit"] = None
        band["remarks"] = binary_remarks(band)
        loudest = max(rivals, key=lambda rival: rival["snr"])
        yield (
            f"it gets no upper limit, since {_in_words(loudest)} may be its source, "
            "just outside its priors. Widen its ranges of frequency and fdot."
        )


def doubts(description: Description, band: dict[str, Any], duration: float) -> Iterator[str]:
    """Yield a warning if a band's source is blended with a neighbour, has a rival, or is not where it was expected."""
    if not band["best"]:
        return
    often = [other for other in band["neighbours"] if other["presence"] > _OFTEN]
    if blends := [other for other in often if other["overlap"] > _BLEND]:
        worst = max(blends, key=lambda other: other["overlap"])
        yield (
            f"it is blended with {_in_words(worst)}, at an overlap of {worst['overlap']:.2f}. The errors allow for "
            "that, but the two may be misplaced, or be one source that the band's priors or the orbits do not fit."
        )
    if rivals := [other for other in often if other["rival"]]:
        yield (
            f"its identity is doubtful: {_in_words(max(rivals, key=lambda rival: rival['snr']))} fits the band too. "
            "Narrow the band, give its sky position, or raise its number of sources."
        )
    model = band["models"][str(band["best"])]
    points = _best_draw(model)[:, :4]
    snrs = np.full(len(points), model["snr"] / len(points))
    if not np.isfinite(mismatches(description, points, snrs, duration)).all():
        yield "its identity is doubtful: what was found is not at the catalogue's position, and may be a neighbour."


def _best_draw(model: dict[str, Any]) -> Floats:
    """Return the parameters (source, 8), at the epoch, of the draw that stands for a band's model."""
    return np.array([[best[name] for name in INTRINSIC + EXTRINSIC] for best in model["best"]])


def _in_words(neighbour: dict[str, Any]) -> str:
    return f"an unnamed source of SNR {neighbour['snr']:.0f} at {neighbour['frequency']:.9g} Hz"
