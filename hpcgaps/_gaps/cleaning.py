"""From a stationary fit of the noise to one of data as they are: less their loud lines, and changing with time."""

import logging
from dataclasses import dataclass, replace

from hpcgaps._gaps.changes import Changes, find_changes, fit_again
from hpcgaps._gaps.completed import CompletedData
from hpcgaps._gaps.notches import Notches, fit_notches, place_notches
from hpcgaps._gaps.pilot import NoiseFit
from hpcgaps._gaps.signal import Signal

_log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Freedom:
    """What a run may do about its noise."""

    notches: bool
    changes: bool


@dataclass(frozen=True)
class Cleaned:
    fit: NoiseFit
    notches: Notches
    changes: Changes | None


def clean(data: CompletedData, signals: list[Signal], fit: NoiseFit, freedom: Freedom, key: tuple[int, ...]) -> Cleaned:
    """`data` were last imputed with these `signals`, and gave that `fit`. In ideal noise nothing happens to them."""
    cleaned = Cleaned(fit, place_notches(data, fit.lines) if freedom.notches else Notches([], []), None)
    if (notches := cleaned.notches).runs:
        counts = ", ".join(f"{len(own)} in {name}" for name, own in zip(data.names, notches.runs, strict=True))
        _log.info("Loud lines that lie in no band are taken out of the data: %s.", counts)
        left = [source for source in fit.sources if not notches.hold(source[0], data.circle.resolution)]
        cleaned = refit(replace(cleaned, fit=replace(fit, sources=left)), data, signals, key)
    if freedom.changes and (found := find_changes(data, signals, cleaned.fit.values, key)):
        changes, noise = found
        return Cleaned(replace(cleaned.fit, values=noise), cleaned.notches, changes)
    return cleaned


def refit(cleaned: Cleaned, data: CompletedData, signals: list[Signal], key: tuple[int, ...]) -> Cleaned:
    """The same notches and segments, with the lines and the PSD that these `signals` leave."""
    notches, noise = cleaned.notches, cleaned.fit.values
    if notches.runs:
        notches = fit_notches(notches, data, signals, noise)
    data.impute(signals, noise, key)
    return Cleaned(replace(cleaned.fit, values=fit_again(data)), notches, cleaned.changes)
