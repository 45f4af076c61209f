"""The greedy stage: rounds at falling thresholds, with the noise fitted again as the loud sources go."""

from dataclasses import replace

from hpcgaps._blocks.galaxy.scheduler import TileScheduler
from hpcgaps._blocks.galaxy.state import Search
from hpcgaps._blocks.galaxy.tasks import Named, Round
from hpcgaps._random import Purpose
from hpcgaps._residual.changes import find_changes, fit_again
from hpcgaps._residual.noise_fit import Cleaned, NoiseFit, NoiseOptions
from hpcgaps._residual.notches import flatten, ignore_surroundings
from hpcgaps._residual.residual import Residual
from hpcgaps._types import Floats, Ints

_ROUNDS = (
    Round(threshold=100),
    Round(threshold=30),
    Round(threshold=12, reworks=1),
    Round(threshold=8, reworks=1),
    Round(threshold=7, reworks=1),
    Round(threshold=7, reworks=1, collects_peaks=True),
)
"""The last is repeated while the count grows."""
_MOST_ROUNDS = 12
_GROWTH = 0.03
_FEWEST_OF_A_GALAXY = 3  # with fewer sources in the windows, there are too few around them to raise the PSD
_STEP, _LOUD = 2.0, 60.0  # a factor in SNR, and the SNR below which copies do no harm
_CHANGES_ROUND = 3  # by which the loud sources, whose power has its own seasons, are out


def greedy_round(
    search: Search,
    cleaned: Cleaned,
    turns: TileScheduler,
    data: Residual,
    kept: Ints,
    named: tuple[Named, ...],
    freedom: NoiseOptions,
    seed: int,
) -> tuple[Search, Cleaned]:
    """Both have been applied to the `data`, before and after. Nothing is flattened in the `kept` runs of bins."""
    number = len(search.greedy_counts)
    key, notches, changes = (seed, Purpose.GREEDY, number), cleaned.notches, cleaned.changes
    if freedom.notches and number:  # before that, the gaps' copies of a loud source would pass for sources outside
        notches = flatten(data, notches, kept, cleaned.fit.values)
    data.impute([], cleaned.fit.values, (*key, 0))
    sparse = number > _CHANGES_ROUND and len(search.sources) < _FEWEST_OF_A_GALAXY
    lines = ignore_surroundings(data, kept[:0] if sparse else kept)
    noise = fit_again(data)
    may_change = number == _CHANGES_ROUND and freedom.changes and not changes
    if may_change and (found := find_changes(data, [], noise, (*key, 1))):
        changes, noise = found
    settings = replace(_ROUNDS[min(number, len(_ROUNDS) - 1)], named=named)
    if number < _CHANGES_ROUND:
        search = _take_out_the_loudest(search, turns, max(_STEP * settings.threshold, _LOUD), noise, (*key, 3))
    search = turns.fit(search, settings, noise, (*key, 2))
    counts = [*search.greedy_counts, len(search.sources)]
    cleaned = Cleaned(NoiseFit(noise, lines, []), notches, changes)
    if done := _is_done(counts):
        search = turns.with_observed_snr_ratios(search, noise, (*key, 4))
    return replace(search, greedy_counts=counts, greedy=not done), cleaned


def _take_out_the_loudest(
    search: Search, turns: TileScheduler, lowest: float, noise: Floats, key: tuple[int, ...]
) -> Search:
    """Down to the `lowest` SNR, in steps so small that no tile takes the copies of another's source for its own."""
    threshold, step = turns.loudest(search, noise) / _STEP, 0
    while threshold > lowest:
        search = turns.fit(search, Round(threshold=threshold), noise, (*key, step))
        threshold, step = threshold / _STEP, step + 1
    return search


def _is_done(counts: list[int]) -> bool:
    if len(counts) < len(_ROUNDS):
        return False
    return len(counts) >= _MOST_ROUNDS or counts[-1] <= 1 + (1 + _GROWTH) * counts[-2]
