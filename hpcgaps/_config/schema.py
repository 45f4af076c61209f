"""Define the whole configuration, and the tables that steer the analysis.

The descriptions here and in the other tables are the user's reference: docs/configuration.md is generated from them.
"The paper" is Baghi et al. 2019, Phys. Rev. D 100, 022003.
"""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from hpcgaps._config.band import BandSettings, Catalogue
from hpcgaps._config.data import Data
from hpcgaps._config.settings import (
    AnyCase,
    Count,
    File,
    MergerWaveform,
    NonNegative,
    Number,
    Positive,
    Range,
    Settings,
    Whole,
)
from hpcgaps._config.simulation import Simulation


class Noise(Settings):
    model: Annotated[Literal["spline", "plain-spline", "instrument", "table"], AnyCase] = Field(
        "spline",
        description='The model of the PSD. "spline" samples a spline times the instrument\'s spectrum, and '
        '"plain-spline" the paper\'s spline alone. "instrument" fixes the PSD at the instrument\'s spectrum, and '
        '"table" at the one in `file`. Giving `file` chooses "table".',
    )
    file: File | None = Field(
        None, description="The fixed PSD: a table of frequency and one-sided PSD, a Mojito file or a posterior.h5."
    )
    knots: Count = Field(30, ge=4, le=400, description="The number of knots of the spline.")
    knot_spacing: Annotated[Literal["power-law", "paper"], AnyCase] = Field(
        "power-law",
        description='"power-law" spaces the knots evenly in f^0.3, and "paper" by steps in log f that shrink '
        "geometrically.",
    )
    stationary: bool = Field(
        False, description='Hold the PSD constant in time. Otherwise a "spline" changes where the data show a change.'
    )

    @model_validator(mode="before")
    @classmethod
    def _file_means_table(cls, keys: object) -> object:
        return {"model": "table"} | keys if isinstance(keys, dict) and keys.get("file") else keys

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.model == "table") != (self.file is not None):
            raise ValueError('model = "table" and `file` go together')
        return self


class Transients(Settings):
    mask: bool | None = Field(
        None,
        description="Search for glitches and mergers, and mask them. If this is not set, a run masks them, except "
        "where a user's own `model` has its signal or [mergers] fits one, and the command `fill` only warns of them.",
    )
    add: tuple[Range, ...] = Field(
        (), description="Further transients to mask, as [[start, stop], ...] in seconds on the data's time axis."
    )
    protect: tuple[Range, ...] = Field((), description="Stretches that are never masked, in the same form as `add`.")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for start, stop in self.add:
            if any(start < end and begin < stop for begin, end in self.protect):
                raise ValueError(f"[{start:.10g}, {stop:.10g}] in `add` overlaps a stretch in `protect`")
        return self


class Search(Settings):
    frequency: Range | None = Field(
        None,
        description="The frequencies to search (Hz, at the epoch). Default: all that the data allow, from 0.1 mHz.",
    )
    fdot: Range | None = Field(
        None,
        description="The range of a flat prior on the frequency's derivative (Hz/s). Default: what suits a "
        "binary's amplitude in the Galaxy, with tails for accreting and heavier binaries. A wider range takes longer.",
    )
    draws: Count = Field(320, ge=16, le=100_000, description="The number of draws of the whole catalogue to keep.")


class Mergers(Settings):
    waveform: MergerWaveform = Field(
        "IMRPhenomTHM",
        description='"IMRPhenomTHM" has the modes 22, 21, 33, 44 and 55. "IMRPhenomT" has the 22 mode alone, as the '
        "LDC's Sangria and Spritz do.",
    )
    upper_frequency: Positive | None = Field(
        None,
        description="The frequency (Hz) above which the data count for little in a merger's fit, since the filter that "
        "came before their sampling is unknown. Default: 0.8 of the Nyquist frequency, unless that filter is known.",
    )


class Sampler(Settings):
    method: Annotated[Literal["auto", "augment", "window", "exact"], AnyCase] = Field(
        "auto",
        description='How gaps are treated: "augment" imputes them, "window" tapers them, and "exact" integrates them '
        'out. "auto" takes "exact" where that is quicker and as good, and otherwise "augment".',
    )
    ensembles: Count | None = Field(
        None,
        le=1024,
        description="The number of independent tempered ensembles that sample each model, and between which R-hat is "
        "computed. Default: 2 to 16, by how many ranks can run at once.",
    )
    effective_samples: Count = Field(
        1000,
        le=10_000_000,
        description="The effective sample size (ESS) that every parameter needs for the run to converge. The default "
        "is 200 where neighbouring sources are fitted, and 400 for a merger.",
    )
    rhat: Number = Field(1.01, gt=1, description="The run converges only once every R-hat is below this.")
    max_iterations: Count = Field(
        5000,
        description="Give up after this many Gibbs iterations, with exit code 3. The default is 1000 where "
        "neighbouring sources are fitted.",
    )
    iterations: Count | None = Field(
        None, description="Run exactly this many Gibbs iterations in all, whether or not the run converges."
    )
    burn_in: Count | None = Field(
        None,
        description="The number of first iterations, in which the temperature ladder adapts and no draw is kept. "
        "Default: from the SNR and the share of missing samples.",
    )
    steps: Count | None = Field(
        None,
        ge=2,
        le=100_000,
        description="The number of MCMC steps that every temperature takes in each Gibbs iteration. By default all "
        "take a few, and the posterior itself, at temperature 1, takes more.",
    )
    temperatures: Count | None = Field(
        None,
        le=200,
        description="The number of temperatures (rungs) in the ladder. The hottest samples the prior. Default: from "
        "the SNR.",
    )
    walkers: Count | None = Field(
        None,
        le=10_000,
        description="The number of walkers on each rung, which must be even. Default: 16 for each dimension, and at "
        "least 48.",
    )
    moves: Annotated[Literal["all", "stretch"], AnyCase] = Field(
        "all", description='"all" uses every kind of move, and "stretch" only ptemcee\'s stretch move, as in the paper.'
    )
    neighbours: Count | None = Field(
        None, le=4096, description="How many samples on each side of a gap its imputation uses. Default: from the PSD."
    )
    crowd: bool = Field(
        True,
        description="Also fit the other binaries that overlap the bands, so that they do not bias the named ones. The "
        'methods "exact" and "window" cannot do so.',
    )
    smoothing: NonNegative | None = Field(
        None, description='The rise time of the "window" taper (s). Default: the one that gives the best effective SNR.'
    )
    waveform: Annotated[Literal["full", "fourier-bessel"], AnyCase] = Field(
        "full", description='The TDI response: the "full" one, or the paper\'s low-frequency "fourier-bessel" series.'
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.walkers and self.walkers % 2:
            raise ValueError("walkers must be even")
        if self.temperatures in (2, 3):
            raise ValueError("temperatures is 4 or more, or 1 to do without tempering and evidence")
        return self


class Parallel(Settings):
    gap_ranks: Count | None = Field(
        None, description="The number of MPI ranks that impute the gaps. Default: one in 32, and at least one."
    )
    grain: Annotated[Literal["ensemble", "walker"], AnyCase] = Field(
        "ensemble",
        description='How the sampling is divided between ranks: each takes a whole "ensemble", or with "walker" a '
        "batch of one ensemble's walkers.",
    )


class Checkpoint(Settings):
    every_seconds: NonNegative = Field(
        600.0, description="The time between checkpoints (s). With 0, every iteration writes one."
    )
    wall_time: Positive | None = Field(None, description="Stop with a checkpoint after this many seconds.")
    writer: Annotated[Literal["auto", "mpio", "virtual"], AnyCase] = Field(
        "auto",
        description='"mpio" writes one file by parallel HDF5, and "virtual" a file for each rank. "auto" takes '
        '"mpio" if h5py was built with MPI.',
    )


class Output(Settings):
    frame: Annotated[Literal["ecliptic", "equatorial"], AnyCase] = Field(
        "ecliptic", description='"equatorial" adds right_ascension and declination to the results.'
    )
    report: bool = Field(True, description="Write report.html at the end.")
    residual: bool = Field(False, description="Write residual.h5: the data less all fitted signals, with gaps filled.")


class Config(Settings):
    seed: Whole = Field(0, description="The seed of every random stream.")
    data: Data | None = None
    simulation: Simulation | None = None
    band: tuple[BandSettings, ...] = ()
    catalogue: Catalogue | None = None
    search: Search | None = None
    mergers: Mergers | None = None
    transients: Transients = Transients()
    noise: Noise = Noise()
    sampler: Sampler = Sampler()
    parallel: Parallel = Parallel()
    checkpoint: Checkpoint = Checkpoint()
    output: Output = Output()

    @property
    def fits_binaries(self) -> bool:
        """Whether the run fits at least one Galactic binary, as opposed to users' own models alone."""
        return bool(self.catalogue or self.search or any(not band.model for band in self.band))

    @property
    def origin(self) -> Data | Simulation:
        """The table that says where the data come from."""
        origin = self.data or self.simulation
        assert origin is not None
        return origin

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.data is None) == (self.simulation is None):
            raise ValueError("give either a [data] table or a [simulation] table")
        if self.sampler.temperatures == 1 and any(0 in band.sources for band in self.band):
            raise ValueError(
                "a 0 in `sources` compares with noise alone by the evidence, which temperatures = 1 does not give"
            )
        return self
