"""The Galaxy's block: an unknown number of binaries, in the range of [search] and around the named binaries.

It starts with a greedy stage, which also fits the noise, since that cannot be known before the loud sources are out.
Then it samples by reversible jumps, tile by tile. Without [search] it takes part only if the named binaries prove to
have neighbours.
"""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from scipy import fft

from hpcgaps._blocks.binaries.block import BinariesState, NamedBinaries
from hpcgaps._blocks.galaxy import greedy_stage
from hpcgaps._blocks.galaxy.clumps import clump_sizes
from hpcgaps._blocks.galaxy.crowds import has_crowd
from hpcgaps._blocks.galaxy.entries import entries_of, find_clusters
from hpcgaps._blocks.galaxy.expected import expected_points
from hpcgaps._blocks.galaxy.named import MovingNamed
from hpcgaps._blocks.galaxy.neighbours import doubts, neighbours_of, withdraw_upper_limit
from hpcgaps._blocks.galaxy.prior import DISTINCT_SNR
from hpcgaps._blocks.galaxy.scheduler import TileScheduler
from hpcgaps._blocks.galaxy.sources import DRAW_NUMBER, SNR, at_epoch, from_epoch, in_order
from hpcgaps._blocks.galaxy.state import DRAWS_PER_ITERATION, SEARCH, SETTLING, Search
from hpcgaps._blocks.galaxy.table import in_order_and_named, search_table, warnings_of
from hpcgaps._blocks.galaxy.tasks import Named
from hpcgaps._blocks.galaxy.tiles import at_the_middle, inner_bins
from hpcgaps._catalogue.entries import Entry
from hpcgaps._data.series import Observation
from hpcgaps._fit.block import Block, Context
from hpcgaps._fit.state import BlockState, FitState, ResultsDraft, Standing, arrays_under
from hpcgaps._inference.verdict import Targets
from hpcgaps._intervals import run_indices
from hpcgaps._random import Purpose
from hpcgaps._residual.channel import Channel
from hpcgaps._residual.narrow_bands import NARROW_BANDS, subtract_bands
from hpcgaps._residual.notches import CLEARANCE
from hpcgaps._residual.regions import Region, overlaps
from hpcgaps._residual.signals import Signal
from hpcgaps._residual.treatments import choose_treatment
from hpcgaps._storage.checkpoint import Snapshot
from hpcgaps._types import Bools, Floats, Ints

if TYPE_CHECKING:  # only the coordinator loads pydantic
    from hpcgaps._config.schema import Config

_log = logging.getLogger(__name__)

# The burn-in's iterations are short, since its slowest part is the Gibbs steps between them: in a crowd, the number of
# faint sources, their prior and the PSD each move only as far as the others allow.
_BURN_IN, _BURN_IN_OF_A_CROWD, _DRAWS_IN_BURN_IN = 10, 32, 2
_CROWD = 30  # sources of the greedy fit, from which the fainter ones may hold enough power to lower the PSD
_PEAK_ITERATIONS = (2, 8, 16, 26)  # those of the burn-in in which crowded tiles look for more places to propose births
_APART = 1.5  # bins from all sources of the second chain's start, beyond which it borrows a faint one from the first
_BORROWED_SNR = 9.0  # below which a source may be borrowed; the two greedy fits have been reconciled above it
# All walkers of a named binary share its neighbours, so an iteration gives it only a few effective samples.
_TARGETS_AMONG_NEIGHBOURS = {"effective_samples": 200, "max_iterations": 1000}
_QUICK_DRAWS = 50_000  # of sources, which take one rank up to three seconds to gather into entries
_SPECTRUM_POINTS = 2000  # about two for each pixel of the report's figure
_ARRAYS = ("sources", "other_sources", "floors", "peaks", "observed_snr_ratios", "sky_shares", "lines")  # of `Search`


@dataclass(frozen=True)
class GalaxyState(BlockState):
    kind: ClassVar[str] = "galaxy"

    search: Search
    lead: float
    """The seconds from the epoch to the middle of the data, at which the sources' parameters are held."""

    def standing(self, fit: FitState, targets: Targets) -> Standing:
        search, rounds = self.search, self.search.greedy_rounds
        sources = search.counts[-1] if search.counts and search.listed else len(search.sources)
        finished = search.is_over(targets.draws)
        left = max(fit.plan.recording - fit.iteration, 0) + max((targets.draws - search.kept) / DRAWS_PER_ITERATION, 1)
        words = f"{sources:,} sources, {search.kept} of {targets.draws} draws"
        return Standing(
            finished=finished,
            converged=search.is_converged(targets.draws),
            iterations_left=0 if finished else left,
            words=words if fit.iteration else f"greedy round {rounds}, {sources:,} sources so far",
            figures={"sources": sources, "greedy_rounds": rounds, "draws": search.kept, "target_draws": targets.draws},
        )

    @property
    def is_quick_to_summarise(self) -> bool:
        return sum(map(len, self.search.draws)) <= _QUICK_DRAWS

    def add_results(self, draft: ResultsDraft) -> None:
        """Add the entries in the range of [search], and give each named binary's band its list of neighbours."""
        search, observation, wanted = self.search, draft.fit.observation, draft.targets.draws
        entries = self._gather(draft, observation) if observation else []
        draft.converged &= search.is_converged(wanted)
        if search.listed:
            entries = in_order_and_named(entries)
            draft.add_table(SEARCH, *search_table(search, entries, wanted))
            draft.warnings += warnings_of(draft.summary[SEARCH], entries)

    def _gather(self, draft: ResultsDraft, observation: Observation) -> list[Entry]:
        """Return the listed entries. All clusters of draws count as neighbours of the bands near them."""
        search, named, entries = self.search, draft.fit.blocks.get(NARROW_BANDS), []
        descriptions = [band.description for band in named.bands] if isinstance(named, BinariesState) else []
        pairs = [(description, draft.summary["bands"][description.name]) for description in descriptions]
        neighbours: dict[str, list[dict]] = {description.name: [] for description in descriptions}
        for clusters in find_clusters(search, observation, draft.team):
            entries += entries_of(clusters, search, observation.lead, draft.equatorial, draft.team)
            for description, band in pairs:
                neighbours[description.name] += neighbours_of(description, band, clusters, observation, search.kept)
        if entries:
            middles = [entry.row["best_frequency"] + observation.lead * entry.row["best_fdot"] for entry in entries]
            for entry, size in zip(entries, clump_sizes(search, np.array(middles), observation.duration), strict=True):
                entry.row["clump"] = size
        for description, band in pairs:
            band["neighbours"] = sorted(neighbours[description.name], key=lambda neighbour: neighbour["frequency"])
            texts = [*withdraw_upper_limit(band)] or doubts(description, band, observation.duration)
            draft.warnings += [f"band {description.name}: {text}" for text in texts]
        return entries

    def save(self) -> Snapshot:
        meta: dict[str, Any] = vars(self.search) | {"lead": self.lead}
        arrays = {name: meta.pop(name) for name in _ARRAYS} | {"spectrum": meta.pop("spectrum").view(float)}
        arrays |= {f"draws/{index}": rows for index, rows in enumerate(meta.pop("draws"))}
        return Snapshot(meta, arrays)

    @classmethod
    def load(cls, snapshot: Snapshot) -> Self:
        fields, arrays = dict(snapshot.meta), snapshot.arrays
        lead, draws = fields.pop("lead"), list(arrays_under("draws", arrays).values())
        fields |= {name: arrays[name] for name in _ARRAYS} | {"fdots": fields["fdots"] and tuple(fields["fdots"])}
        return cls(Search(**fields, spectrum=arrays["spectrum"].view(complex), draws=draws), lead)


class Galaxy(Block[GalaxyState]):
    name = SEARCH

    def __init__(
        self,
        config: "Config",
        listed: list[float] | None,
        highest: float,
        observation: Observation,
        named: NamedBinaries | None,
    ) -> None:
        """`listed` is the range of [search] at the epoch, and `highest` the frequency that a signal may reach."""
        self._config, self._listed, self._highest = config, listed, highest
        self._observation, self._named = observation, named
        self._fdots = config.search.fdot if config.search else None
        self.fits_noise = bool(listed)

    def regions(self, state: GalaxyState | None) -> list[Region]:
        if state:
            return [Region(frequency=(low, high)) for low, high in state.search.windows]
        if self._listed:
            low, high = self._listed
            return [Region(frequency=at_the_middle(low, high, self._observation.lead, self._fdots))]
        return []

    def start(self, state: GalaxyState | None, context: Context) -> None:
        """The greedy stage is long, and comes after the other blocks' first fits. See `continue_start`."""

    def continue_start(self, context: Context, save: Callable[[], None]) -> None:
        """Fit all sources greedily, the named binaries' too, and then hand those over to their bands."""
        fit, residual, observation, named = context.fit, context.residual, self._observation, self._named
        stored = fit.blocks.get(self.name)
        if not (stored or self._listed or self._named_binaries_have_neighbours(context)):
            return
        if fit.blocks.pop(NARROW_BANDS, None):
            subtract_bands(residual, [])
        search = stored.search if isinstance(stored, GalaxyState) else self._empty_search(context)
        scheduler = TileScheduler(observation, search.windows, residual, context.team, self._fdots)
        bands = named.as_configured.bands if named else []
        descriptions = named.descriptions(named.as_configured) if named else []
        expected = tuple(
            Named(band.basis.carrier, expected_points(description, observation))
            for band, description in zip(bands, descriptions, strict=True)
        )
        modelled_bins = inner_bins(search.windows, residual.padded_grid, self._fdots)
        fit.noise = replace(fit.noise, modelled_bins=modelled_bins.tolist())
        kept_bins = self._bins_not_to_flatten(search, context)
        while search.greedy:
            search, fit.noise = greedy_stage.greedy_round(
                search, fit.noise, scheduler, residual, kept_bins, expected, self._config.seed
            )
            rounds, sources = search.greedy_rounds, len(search.sources)
            _log.info("Greedy round %d: %d sources, with those just outside the range.", rounds, sources)
            fit.blocks[self.name] = GalaxyState(search, observation.lead)
            save()
        if named:
            counts = [band.counts[-1] for band in bands]
            theirs = greedy_stage.sources_to_hand_over(search, observation, descriptions, counts, expected)
            search = _alike_near(scheduler.without(search, theirs), named.regions(None))
            remaining = GalaxyState(search, observation.lead)
            # A stop may come before the bands have started, and must then find their sources still in this block.
            fit.blocks |= {named.name: named.start_among_neighbours(context), self.name: remaining}

    def _named_binaries_have_neighbours(self, context: Context) -> bool:
        state = context.fit.blocks.get(NARROW_BANDS)
        if not (self._named and isinstance(state, BinariesState)):
            return False
        if not has_crowd(self._named.survey(state, context), state.signals, context.residual, context.noise):
            return False
        if choose_treatment(self._config.sampler).keeps_imputing:
            _log.info("There are unnamed sources around the bands, so those are fitted too.")
            if self._config.transients.mask is False:
                _log.warning(
                    "what stands out around the bands is fitted as unnamed sources, but may come from transients, "
                    "which transients.mask = false leaves in. If so, mask those, or set sampler.crowd = false."
                )
            return True
        _log.warning(
            'there are unnamed sources around the bands, which count as noise under method = "%s", and may bias or '
            "take the place of a band's own. The default method fits them.",
            self._config.sampler.method,
        )
        return False

    def _empty_search(self, context: Context) -> Search:
        """Return the search before its first round, with the sources of any earlier fit. Notches are given up."""
        fit, residual, observation = context.fit, context.residual, self._observation
        regions = self.regions(None) + (self._named.regions(None) if self._named else [])
        windows, fit.noise = greedy_stage.open_windows(
            regions, fit.noise, residual, context.coupling, self._highest, self._fdots
        )
        scheduler = TileScheduler(observation, windows, residual, context.team, self._fdots)
        search = scheduler.empty(self._listed)
        if isinstance(earlier := context.earlier.get(self.name), GalaxyState):
            sources = from_epoch(at_epoch(earlier.search.sources, earlier.lead), observation.lead)
            search = scheduler.with_sources(search, sources)
        return search

    def _bins_not_to_flatten(self, search: Search, context: Context) -> Ints:
        """Return the runs of bins in which this block or another fits signals."""
        grid, mine = context.residual.padded_grid, self.regions(None)
        others = [region.frequency for region in context.residual.regions if region.frequency and region not in mine]
        others_bins = (np.reshape(others, (-1, 2)) / grid.resolution).astype(int) + np.array([-CLEARANCE, CLEARANCE])
        return np.vstack([inner_bins(search.windows, grid, self._fdots), others_bins])

    def signal(self, state: GalaxyState, context: Context) -> Signal:
        return state.search.signal()

    def burn_in(self, state: GalaxyState, context: Context) -> int:
        own = _BURN_IN_OF_A_CROWD if len(state.search.sources) >= _CROWD else _BURN_IN
        return max(own, super().burn_in(state, context))

    def prepare(self, state: GalaxyState, other_regions: list[Region], context: Context) -> None:
        self._scheduler = TileScheduler(
            self._observation, state.search.windows, context.residual, context.team, self._fdots
        )

    def step(self, state: GalaxyState, context: Context) -> GalaxyState:
        """Once the search has its draws, it moves on only where other blocks still need theirs, and records nothing."""
        search, fit, targets, seed = state.search, context.fit, context.targets, self._config.seed
        windows, burning = search.windows, fit.iteration < fit.plan.recording
        records = bool(targets.iterations) or not search.is_over(targets.draws)
        if not records:
            needed = overlaps(self.regions(state), context.unfinished, context.coupling)
            windows = [window for window, is_needed in zip(windows, needed, strict=True) if is_needed]
        swaps = records and search.is_due_to_swap(targets.draws)
        if (burning and fit.iteration in _PEAK_ITERATIONS) or (swaps and not search.swaps):
            key = (seed, Purpose.PEAKS, fit.iteration)
            search = self._scheduler.with_more_peaks(search, fit.iteration, context.noise, key)
        if swaps:
            search = self._with_the_other_chain(search, context)
        key, draws = (seed, Purpose.TILES, fit.iteration), _DRAWS_IN_BURN_IN if burning else DRAWS_PER_ITERATION
        named = MovingNamed(self._named, context, self._observation)
        search, rows = self._scheduler.advance(search, fit.iteration, context.noise, key, windows, draws, named)
        low, high = search.listed or (0.0, 0.0)
        frequencies = rows[:, 0] - state.lead * rows[:, 1]
        counted = (frequencies >= low) & (frequencies < high) & (rows[:, SNR] > DISTINCT_SNR)
        counts = np.bincount(rows[counted, DRAW_NUMBER].astype(int), minlength=draws).tolist()
        if burning:
            search = replace(search, counts=search.counts + counts)
        elif records:
            search = search.with_draws(rows, counts, targets.draws)
        return replace(state, search=search)

    def _with_the_other_chain(self, search: Search, context: Context) -> Search:
        """Let the other chain take over. It inherits the PSD and the prior, and drops its first draws.

        A greedy fit lacks the faint sources that took the first chain its burn-in to gather. So at its start, the
        second chain borrows those of them that lie apart from its own.
        """
        if not search.swaps:
            sources, start = search.sources, search.other_sources
            reach = _APART / self._observation.duration
            first, end = (start[:, 0].searchsorted(sources[:, 0] + offset) for offset in (-reach, reach))
            borrowed = sources[(first == end) & (search.typical_snrs(self._observation.duration) < _BORROWED_SNR)]
            search = replace(search, other_sources=in_order(np.vstack([start, borrowed])))
        return replace(self._scheduler.swapped(search, context.noise), swaps=search.swaps + 1, since_swap=-SETTLING)

    def plot_data(self, state: GalaxyState, context: Context) -> dict[str, Floats]:
        bins = run_indices(inner_bins(state.search.windows, context.residual.padded_grid, self._fdots))
        by_channel = context.residual.channels.call(_before_and_after, [bins] * len(context.residual.names))
        return {path: values for arrays in by_channel for path, values in arrays.items()}

    def adjusted_targets(self, targets: Targets) -> Targets:
        config = self._config
        if config.search:
            targets = replace(targets, draws=config.search.draws)
        if not (config.band or config.catalogue):
            return targets
        defaults = _TARGETS_AMONG_NEIGHBOURS.copy()
        defaults["max_iterations"] = max(defaults["max_iterations"], config.search.draws if config.search else 0)
        unset = defaults.keys() - config.sampler.model_fields_set
        return replace(targets, **{key: defaults[key] for key in unset})

    def in_words(self) -> list[str]:
        return ["Search: {:.9g} to {:.9g} Hz.".format(*self._listed)] if self._listed else []


def _alike_near(search: Search, regions: list[Region]) -> Search:
    """Give both chains the same start in the `regions` of the named binaries, which were taken from the first."""
    low, high = np.reshape([region.frequency for region in regions], (-1, 2)).T

    def are_near(sources: Floats) -> Bools:
        return np.any((sources[:, :1] >= low) & (sources[:, :1] < high), axis=1)

    first, second = search.sources, search.other_sources
    return replace(search, other_sources=in_order(np.vstack([first[are_near(first)], second[~are_near(second)]])))


def _before_and_after(channel: Channel, bins: Ints) -> dict[str, Floats]:
    """Return the periodogram in these `bins`, with and without the Galaxy's sources, averaged to a few points."""
    grid, after = channel.padded_grid, channel.spectrum[bins].astype(complex)
    before = after + fft.rfft(channel.signal_of(SEARCH))[bins]
    columns = {"frequency": grid.frequencies(bins)}
    columns |= {name: grid.precision(1.0) * np.abs(x) ** 2 for name, x in (("before", before), ("after", after))}
    starts = np.arange(0, len(bins), 1 + math.floor(len(bins) / _SPECTRUM_POINTS))
    counts = np.diff(starts, append=len(bins))
    group = f"{SEARCH}/spectrum/{channel.name}"
    return {f"{group}/{name}": np.add.reduceat(values, starts) / counts for name, values in columns.items()}
