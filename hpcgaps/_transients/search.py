"""The search: whiten, mask what stands out, and repeat with the cleaned spectrum until nothing does."""

import logging
from dataclasses import replace

import numpy as np

from hpcgaps._data.series import Series, Transient
from hpcgaps._intervals import find_runs, run_indices
from hpcgaps._parallel import stop
from hpcgaps._transients.pieces import Piece, Sighting, choose_pieces
from hpcgaps._transients.tiles import find_triggers, stretch_scales
from hpcgaps._transients.whitened import Whitened, fit_filter
from hpcgaps._types import Bools, Floats, Ints

_log = logging.getLogger(__name__)

_MOST_PASSES = 40
_SHARE = 8  # an eighth of a mask's length is near it


def find_transients(series: Series, added: Bools, protected: Bools, search: bool = True) -> list[Transient]:
    """Those that the user has `added`, and what a `search` finds outside the `protected` samples."""
    masked, pieces = added.copy(), list[Piece]()
    for number in range(_MOST_PASSES * search):
        stop.check()
        before = np.count_nonzero(masked)
        pieces += _widened(_one_pass(series, masked | protected), find_runs(masked))
        masked = (added | _covered(pieces, series.size)) & ~protected
        if np.count_nonzero(masked) == before:
            break
        if number == _MOST_PASSES - 1:
            _log.warning("the search for transients still found more in its pass %d, and was ended.", _MOST_PASSES)
    return _describe(series, masked, protected, pieces) if masked.any() else []


def _one_pass(series: Series, hidden: Bools) -> list[Piece]:
    """The `hidden` samples count as missing."""
    whitened = {}
    for (name, values), missing in zip(series.channels.items(), series.missing, strict=True):
        stop.check()
        if (taps := fit_filter(np.where(hidden, np.nan, values), series.dt)) is None:
            _log.warning("%s is not searched for transients: its gaps are too close together to whiten it.", name)
        else:
            whitened[name] = Whitened.of(values, missing | hidden, taps, series.dt)

    def look(forward: bool) -> list[Sighting]:
        sightings = []
        for name, own in whitened.items():
            stop.check()
            missing = series.missing[list(series.channels).index(name)]
            white, observed = own.forward() if forward else own.backward(), ~(missing | hidden)
            white *= observed  # a step across a gap is no transient
            white /= stretch_scales(white, observed, find_runs(missing), series.dt)
            found = find_triggers(white, observed, series.dt)
            sightings += [Sighting(name, forward, triggers) for triggers in found if len(triggers.runs)]
        return sightings

    if not (sightings := look(forward=True)):
        return []
    return choose_pieces(sightings + look(forward=False), max(len(own.taps) for own in whitened.values()))


def _widened(pieces: list[Piece], masks: Ints) -> list[Piece]:
    """What shows beside a mask is its transient's tail, or its slow rise. That mask grows by a share of its length."""
    reach = np.diff(masks).ravel() // _SHARE
    widened = []
    for piece in pieces:
        beside = (masks[:, 0] - reach <= piece.stop) & (masks[:, 1] + reach >= piece.start)
        more = int(reach[beside].max(initial=0))
        widened.append(replace(piece, start=max(piece.start - more, 0), stop=piece.stop + more))
    return widened


def _covered(pieces: list[Piece], size: int) -> Bools:
    """The pieces, and what lies between two that are near for their lengths."""
    covered = np.zeros(size, bool)
    for piece in pieces:
        covered[piece.start : piece.stop] = True
    while True:
        runs = find_runs(covered)
        lengths, between = np.diff(runs).ravel(), np.column_stack([runs[:-1, 1], runs[1:, 0]])
        shorter, longer = np.sort([lengths[:-1], lengths[1:]], axis=0)
        near = np.diff(between).ravel() <= np.maximum(shorter, longer // _SHARE)
        if not near.any():
            return covered
        covered[run_indices(between[near])] = True


def _describe(series: Series, masked: Bools, protected: Bools, pieces: list[Piece]) -> list[Transient]:
    runs = find_runs(masked)
    squared_snr = np.sum([_removed_energy(series, name, masked, protected) for name in series.channels], axis=0)
    ends = np.reshape([(piece.start, piece.stop) for piece in pieces], (-1, 2))
    transients = []
    for (start, end), removed in zip(runs.tolist(), squared_snr, strict=True):
        own = [pieces[index] for index in np.flatnonzero((ends[:, 0] < end) & (ends[:, 1] > start))]
        transients.append(
            Transient(
                start=series.t0 + start * series.dt,
                length=(end - start) * series.dt,
                channels=[name for name in series.channels if any(name in piece.channels for piece in own)],
                snr=float(np.sqrt(max(removed, 0, *(piece.excess for piece in own)))),
            )
        )
    return transients


def _removed_energy(series: Series, channel: str, masked: Bools, protected: Bools) -> Floats:
    """By how much each run of `masked` lowers the channel's χ², beyond what it would in noise."""
    values, starts = series.channels[channel], find_runs(masked)[:, 0]
    missing = np.isnan(values) | protected
    if (taps := fit_filter(np.where(masked | missing, np.nan, values), series.dt)) is None:
        return np.zeros(len(starts))
    before, after = (Whitened.of(values, gaps, taps, series.dt).forward() for gaps in (missing, missing | masked))
    scales = stretch_scales(after, ~(missing | masked), find_runs(np.isnan(values)), series.dt)
    return np.add.reduceat(np.square((before - after) / scales) - (masked & ~missing), starts)
