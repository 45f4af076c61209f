"""The unnamed sources near a band's own, and the doubts that they raise."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from hpcgaps._blocks.galaxy.entries import Cluster, unit_signals
from hpcgaps._blocks.galaxy.expected import mismatches
from hpcgaps._blocks.galaxy.sources import SNR, TileGrid, at_epoch, from_epoch
from hpcgaps._blocks.galaxy.tiles import Tile, spread
from hpcgaps._data.series import Observation
from hpcgaps._inference.summary import Description
from hpcgaps._instrument.source import EXTRINSIC, INTRINSIC

_BLEND = 0.5  # in overlap
_OFTEN = 0.3  # of the draws
_NEAR_MISS = 3  # bins beyond a band, which is as far again as a catalogue's band reaches by default


def neighbours_of(
    description: Description, band: dict[str, Any], clusters: list[Cluster], observation: Observation, draws: int
) -> list[dict[str, Any]]:
    """Those whose signals can reach the band's. `band` is its part of the summary."""
    model = band["models"][str(band["best"] or min(int(count) for count in band["models"] if count != "0"))]
    own = from_epoch(
        np.array([[best[name] for name in INTRINSIC + EXTRINSIC] for best in model["best"]]), observation.lead
    )
    reach = 2 * spread(description.frequencies[1], observation.duration)
    low, high = min(description.frequencies[0], *own[:, 0]) - reach, max(description.frequencies[1], *own[:, 0]) + reach
    if not (near := [cluster for cluster in clusters if low < cluster.best[0] < high]):
        return []
    others = np.array([cluster.best for cluster in near])
    grid = TileGrid(observation, Tile((0, 0), low, low, high).strip(observation.padded_grid))
    ours, theirs = (unit_signals(grid, observation, rows).view(np.complex64) for rows in (own, others))
    overlaps, points = np.abs(theirs.conj() @ ours.T).max(axis=1), at_epoch(others, observation.lead)
    if band["amplitude_upper_limit"]:  # the band is empty, perhaps because it just misses its source
        margin = _NEAR_MISS / observation.duration
        description = replace(description, frequencies=(np.array([-margin, margin]) + description.frequencies).tolist())
    rivals = np.isfinite(mismatches(description, points, others[:, SNR], observation.duration))
    return [
        {
            "frequency": float(point[0]),
            "snr": float(cluster.best[SNR]),
            "probability": cluster.probability,
            "presence": len(cluster.rows) / draws,
            "overlap": float(overlap),
            "rival": bool(rival),
        }
        for cluster, point, overlap, rival in zip(near, points, overlaps, rivals, strict=True)
    ]


def withdraw_upper_limit(band: dict[str, Any]) -> Iterator[str]:
    """Take the upper limit from a band whose source may have been fitted as a neighbour, and say so."""
    rivals = [own for own in band["neighbours"] if own["rival"] and own["presence"] > _OFTEN]
    if rivals and band["amplitude_upper_limit"]:
        band["amplitude_upper_limit"] = None
        yield (
            f"it gets no upper limit, since {_in_words(max(rivals, key=lambda own: own['snr']))} may be its source, "
            "just outside its priors. Widen its ranges of frequency and fdot."
        )


def doubts(description: Description, band: dict[str, Any], duration: float) -> Iterator[str]:
    if not band["best"]:
        return
    often = [own for own in band["neighbours"] if own["presence"] > _OFTEN]
    if blends := [own for own in often if own["overlap"] > _BLEND]:
        worst = max(blends, key=lambda own: own["overlap"])
        yield (
            f"it is blended with {_in_words(worst)}, at an overlap of {worst['overlap']:.2f}. The errors allow for "
            "that, but the two may be misplaced, or be one source that the band's priors or the orbits do not fit."
        )
    if rivals := [own for own in often if own["rival"]]:
        yield (
            f"its identity is doubtful: {_in_words(max(rivals, key=lambda own: own['snr']))} fits the band too. "
            "Narrow the band, give its sky position, or raise its number of sources."
        )
    model = band["models"][str(band["best"])]
    points = np.array([[best[name] for name in INTRINSIC] for best in model["best"]])
    if not np.isfinite(
        mismatches(description, points, np.full(len(points), model["snr"] / len(points)), duration)
    ).all():
        yield "its identity is doubtful: what was found is not at the catalogue's position, and may be a neighbour."


def _in_words(neighbour: dict[str, Any]) -> str:
    return f"an unnamed source of SNR {neighbour['snr']:.0f} at {neighbour['frequency']:.9g} Hz"
