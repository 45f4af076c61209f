"""The block of named galactic binaries: those of [[band]] tables and of a catalogue's rows."""

import bisect
import logging
import operator
from dataclasses import dataclass, field
from typing import ClassVar, Self

import numpy as np

from hpcgaps._blocks.bands.band import BandSet
from hpcgaps._blocks.bands.block import BandsBlock, mean_noise
from hpcgaps._blocks.bands.state import BandsState
from hpcgaps._blocks.binaries.band import BinaryBand
from hpcgaps._blocks.binaries.builder import snr_of_fdot_bias
from hpcgaps._blocks.binaries.survey import Survey, with_drifts
from hpcgaps._catalogue.results import Dataset
from hpcgaps._config.band import BandSettings
from hpcgaps._data.series import Series
from hpcgaps._fit.block import Context
from hpcgaps._fit.state import ResultsDraft
from hpcgaps._gaps.coupling import warn_of_leaks
from hpcgaps._gaps.likelihood import QuadraticLikelihood
from hpcgaps._gaps.whittle import band_bins
from hpcgaps._inference.summary import Description
from hpcgaps._instrument.sky import unit_vector
from hpcgaps._instrument.source import INTRINSIC, ORDINARY_CHIRP_MASS, radiation_drift
from hpcgaps._random import Purpose
from hpcgaps._residual.narrow_bands import NARROW_BANDS, CompletedBands, observed_snr_ratios, summed_signal
from hpcgaps._residual.observed import HeldFixed, ObservedBands
from hpcgaps._residual.regions import Region
from hpcgaps._residual.signals import BandSignal, Signal
from hpcgaps._residual.treatments import Taper
from hpcgaps._storage.checkpoint import Snapshot
from hpcgaps._types import Floats

_log = logging.getLogger(__name__)

# The numbers of the survey's passes and of an imputation between two, which name their random streams.
_FIRST_PASSES, _PASSES_AFTER_CLEANING, _PASSES_AMONG_NEIGHBOURS, _AFTER_FIRST_PASS = (0, 1), (2, 3), (20, 21, 22), 100
_PLACE_DRAWS = 256  # of a sky prior, whose farthest then lies near its edge
_UNHEARD_OF_SNR = 10_000  # louder than any galactic binary


@dataclass(kw_only=True)
class BinariesState(BandsState):
    kind: ClassVar[str] = "binaries"

    drifting: list[int] = field(default_factory=list)
    """The bands whose fdot is sampled because their signals turned out loud."""
    reference_signals: list[BandSignal] = field(default_factory=list)
    """From the switch on, each band's mean signal at the switch, about which its likelihood is built."""
    tapers: dict[str, Taper] = field(default_factory=dict)
    """Each channel's taper, if the gaps are windowed."""

    def add_results(self, draft: ResultsDraft) -> None:
        super().add_results(draft)
        for channel, taper in self.tapers.items():
            window = {"smoothing": taper.smoothing, "snr_ratio": taper.snr_ratio}
            draft.summary.setdefault("window", {})[channel] = window
            draft.datasets[f"noise/{channel}/windowed_psd"] = Dataset(taper.psd, {"units": "1/Hz"})

    def save(self) -> Snapshot:
        saved = super().save()
        saved.meta["drifting"] = self.drifting
        saved.meta["tapers"] = {channel: [taper.smoothing, taper.snr_ratio] for channel, taper in self.tapers.items()}
        saved.arrays.update({f"tapers/{channel}": taper.psd for channel, taper in self.tapers.items()})
        saved.arrays.update({f"{i}/reference": signal.values for i, signal in enumerate(self.reference_signals)})
        return saved

    @classmethod
    def load(cls, snapshot: Snapshot) -> Self:
        state, meta, arrays = super().load(snapshot), snapshot.meta, snapshot.arrays
        state.drifting = meta["drifting"]
        for channel, (smoothing, snr_ratio) in meta["tapers"].items():
            state.tapers[channel] = Taper(smoothing, snr_ratio, arrays[f"tapers/{channel}"])
        if "0/reference" in arrays:
            state.reference_signals = [BandSignal(arrays[f"{index}/reference"]) for index in range(len(state.bands))]
        return state


class NamedBinaries(BandsBlock[BinariesState]):
    name = NARROW_BANDS
    needs_imputation = False

    def __init__(
        self, bands: BandSet[BinaryBand], settings: list[BandSettings], series: Series, places: list[dict[str, float]]
    ) -> None:
        """`places` are those of a catalogue's rows, in order of frequency; see `Description.places`."""
        super().__init__(bands, first_number=0)
        self.as_configured = bands
        """The bands before any is found loud enough for its drift to be sampled."""
        self._settings, self._series, self._places = settings, series, places

    def survey(self, state: BinariesState | None, context: Context, known: bool = False) -> Survey:
        """Return a new survey of the bands, which may be told the `known` sources of an earlier fit."""
        drifting, draws = state.drifting if state else [], self.earlier_draws(context) if known else None
        seed, noise = context.config.seed, context.fit.noise.values
        return Survey(self.as_configured, drifting, context.residual, noise, seed, context.team, draws)

    def start(self, state: BinariesState | None, context: Context) -> BinariesState:
        survey, passes = self.survey(state, context, known=True), _PASSES_AFTER_CLEANING if state else _FIRST_PASSES
        survey.search(passes[0])
        again = survey.let_loud_bands_drift()
        if not state and (again := again | survey.misled_bands()):
            survey.impute(Purpose.PILOT, _AFTER_FIRST_PASS)
        if again:
            survey.search(passes[1], again)
        return self._state_of(survey, context)

    def start_among_neighbours(self, context: Context) -> BinariesState:
        """Return a first fit, once the Galaxy's block has subtracted the unnamed sources and has fitted the noise."""
        survey = self.survey(None, context)
        for number in _PASSES_AMONG_NEIGHBOURS:
            survey.let_loud_bands_drift()
            survey.impute(Purpose.SEARCH, number)
            survey.search(number)
        return self._state_of(survey, context)

    def _state_of(self, survey: Survey, context: Context) -> BinariesState:
        peaks = [survey.peaks[index] for index in range(len(self.bands))]
        bands = self.new_bands(self.descriptions(survey.bands), peaks, context)
        return BinariesState(bands=bands, signals=survey.signals, drifting=survey.drifting)

    def signal(self, state: BinariesState, context: Context) -> Signal:
        return summed_signal(context.residual, state.signals)

    def subtracted_draws(self, state: BinariesState, context: Context) -> dict[int, Floats]:
        """Return the draw (source, column) whose signal is subtracted, for each band that has just taken a step."""
        leader = context.fit.iteration % context.fit.ensembles
        draws = {id(model): ensembles[leader].draws[0, :-1] for model, ensembles in state.moved}
        largest = {index: band.models[-1] for index, band in enumerate(state.bands)}
        return {
            index: draws[id(model)].reshape(model.sources, -1) for index, model in largest.items() if id(model) in draws
        }

    def mean_signal(self, state: BinariesState, context: Context) -> Signal:
        return summed_signal(context.residual, self.mean_signals(state, context))

    def prepare(self, state: BinariesState, other_regions: list[Region], context: Context) -> None:
        fit, bands = context.fit, self.as_configured
        if context.coupling is not bands.coupling:
            bands = BandSet(bands.bands, context.coupling)
        self.bands = with_drifts(bands, state.drifting)
        super().prepare(state, other_regions, context)
        self._completed = CompletedBands(context.residual)
        self._observed: ObservedBands | None = None
        if not fit.iteration:
            self._warn_of_start(state, context)
        if fit.plan.imputes(fit.iteration) and any(band.observed_snr_ratio is None for band in state.bands):
            ratios = observed_snr_ratios(context.residual, state.signals, context.noise, self.bands.turns)
            for band, ratio in zip(state.bands, ratios.tolist(), strict=True):
                band.observed_snr_ratio = ratio

    def data_for_step(self, state: BinariesState, context: Context) -> CompletedBands | ObservedBands:
        fit = context.fit
        if fit.plan.imputes(fit.iteration):
            self._completed.refresh(context.noise)
            return self._completed
        if self._observed is None:  # from the switch on the PSD is fixed, so this is made once in a job
            if fit.iteration == fit.plan.switch:
                state.reference_signals = self.mean_signals(state, context)
            self._observed = self._observed_bands(
                state.reference_signals, mean_noise(context), self.bands.coupled, context
            )
            for index, signal in enumerate(state.signals):
                self._observed.update(index, signal)
            state.tapers = self._observed.tapers
            self.record_frozen_errors(state, context)
        return self._observed

    def observed_data(
        self, state: BinariesState, means: list[BandSignal], noise: Floats, context: Context
    ) -> list[QuadraticLikelihood]:
        return self._observed_bands(means, noise, [[] for _ in means], context).of(list(range(len(means))))

    def _observed_bands(
        self, means: list[BandSignal], noise: Floats, coupled: list[list[int]], context: Context
    ) -> ObservedBands:
        frozen = HeldFixed(noise=noise, reference_signals=means, loud_sources=context.fit.noise.loud_sources)
        return ObservedBands(context.residual, context.treatment, frozen, coupled, context.team)

    def main_frequencies(self, state: BinariesState, context: Context) -> list[float]:
        grid = context.residual.padded_grid
        ranges = [band_bins(band.basis, grid) for band in self.bands.bands]
        return [(bins.start + bins.stop) // 2 * grid.resolution for bins in ranges]

    def _warn_of_start(self, state: BinariesState, context: Context) -> None:
        """Warn of loud sources that leak into a band, and of an fdot fixed at zero where a drift would show."""
        if not context.treatment.tapered:  # a taper couples more than the gaps do, and its treatment warns of that
            bases = {band.name: band.basis for band in self.bands.bands}
            warn_of_leaks(bases, context.fit.noise.loud_sources, context.coupling)
        for band, settings, signal in zip(self.bands.bands, self._settings, state.signals, strict=True):
            fdot = radiation_drift(band.basis.carrier, ORDINARY_CHIRP_MASS)
            if settings.fdot == 0 and (shift := signal.snr / snr_of_fdot_bias(band, fdot)) > 1:
                _log.warning(
                    "band %s: fdot is fixed at 0, but an ordinary double white dwarf drifts by %.1e Hz/s here, which "
                    "would shift the fit by %.1f standard deviations. Leave fdot out to sample it.",
                    *(band.name, fdot, shift),
                )

    def in_words(self) -> list[str]:
        lines = []
        for band, settings in zip(self.bands.bands, self._settings, strict=True):
            line = f"Band {band.name}: samples {', '.join(band.prior.sampled) or 'the amplitudes only'}"
            if band.possible_drift and band.possible_drift.snr < _UNHEARD_OF_SNR:
                line += f", and fdot if the SNR is over {band.possible_drift.snr:.0f}"
            frequency = band.prior.marginals["frequency"]
            line += f"; {frequency.low:.9g} to {frequency.high:.9g} Hz; sources = {list(settings.sources)}"
            line += f"; {band.basis.size} nodes"
            lines.append(f"{line}; {band.amplitude_prior.describe()}." if band.amplitude_prior else f"{line}.")
        return lines

    def descriptions(self, bands: BandSet[BinaryBand]) -> list[Description]:
        """Return what the results need to know of each of these bands."""
        return [self._describe(*pair) for pair in zip(bands.bands, self._settings, strict=True)]

    def _describe(self, band: BinaryBand, settings: BandSettings) -> Description:
        marginals, series, prior = band.prior.marginals, self._series, band.amplitude_prior
        frequency, amplitude = marginals["frequency"], prior.amplitude_marginal() if prior else None
        slack = 0.5 / series.duration * (frequency.shape == "fixed")
        truths = [t for t in series.truths if frequency.low - slack <= t["frequency"] <= frequency.high + slack]
        flat = [name for name in ("frequency", "fdot") if marginals[name].shape == "flat"]
        return Description(
            name=band.name,
            columns=list(band.columns),
            fixed=band.fixed(),
            ranges={name: [marginals[name].low, marginals[name].high] for name in flat},
            binary=True,
            fold=settings.polarization is None and settings.phase is None,
            truths=sorted(truths, key=lambda truth: truth["frequency"]),
            amplitude_prior=prior.name if prior else "given",
            amplitude_scale=amplitude.width if amplitude and amplitude.shape == "rayleigh" else None,
            amplitude_range=[amplitude.low, amplitude.high] if amplitude and amplitude.shape == "log" else None,
            linear=prior is not None and not prior.isotropic and tuple(marginals) == INTRINSIC,
            noise_alone=0 in settings.sources,
            frequencies=[frequency.low, frequency.high],
            places=self._expected_places(band),
            drift_shares=list(band.drift_shares),
        )

    def _expected_places(self, band: BinaryBand) -> list[dict[str, float]]:
        """Return the place that the band's sky prior gives, or else the places of the catalogue's rows in its range."""
        if band.prior.free_sky:
            frequency, key = band.prior.marginals["frequency"], operator.itemgetter("frequency")
            first = bisect.bisect_left(self._places, frequency.low, key=key)
            return self._places[first : bisect.bisect(self._places, frequency.high, key=key)]
        points = band.prior.physical(band.prior.draw((_PLACE_DRAWS,), np.random.default_rng(0)))[:, 0]
        in_ecliptic = unit_vector(points[:, 2], points[:, 3])[:, :2]
        x, y = in_ecliptic.mean(axis=0).tolist()
        return [{"x": x, "y": y, "radius": float(np.linalg.norm(in_ecliptic - [x, y], axis=1).max())}]
