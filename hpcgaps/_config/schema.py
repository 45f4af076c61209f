"""The whole configuration, and the tables that steer the analysis."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from hpcgaps._config.band import BandSettings, Catalogue
from hpcgaps._config.data import Data
from hpcgaps._config.settings import AnyCase, Count, File, NonNegative, Number, Positive, Range, Settings, Whole
from hpcgaps._config.simulation import Simulation


class Noise(Settings):
    model: Annotated[Literal["spline", "plain-spline", "instrument", "table"], AnyCase] = Field(
        "spline",
        description='Sampled: "spline" times the instrument\'s spectrum, or the paper\'s "plain-spline". '
        'Fixed: the "instrument" spectrum, or a "table". Giving `file` chooses "table".',
    )
    file: File | None = Field(
        None, description="A table of frequency and one-sided PSD, a Mojito file or a posterior.h5."
    )
    knots: Count = Field(30, ge=4, le=400, description="Number of knots of the spline.")
    knot_spacing: Annotated[Literal["power-law", "paper"], AnyCase] = Field(
        "power-law",
        description='"power-law": even in f^0.3. "paper": steps in log f that shrink geometrically.',
    )
    stationary: bool = Field(
        False, description='Hold the PSD constant in time. Otherwise "spline" changes wherever the data show that.'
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
        description="Search for glitches and mergers, and mask them. Default: yes, but a band's own `model` needs "
        "`protect` first, and `fill` only warns.",
    )
    add: tuple[Range, ...] = Field((), description="More transients to mask, as [[start, stop], ...] in seconds.")
    protect: tuple[Range, ...] = Field((), description="Stretches that the search leaves alone, likewise.")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for start, stop in self.add:
            if any(start < end and begin < stop for begin, end in self.protect):
                raise ValueError(f"[{start:.10g}, {stop:.10g}] in `add` overlaps a stretch in `protect`")
        return self


class Search(Settings):
    frequency: Range | None = Field(
        None, description="The range to search, at the epoch (Hz). Default: all that the data allow, from 0.1 mHz."
    )
    draws: Count = Field(320, ge=16, le=100_000, description="Draws of the whole catalogue to keep.")


class Sampler(Settings):
    method: Annotated[Literal["auto", "augment", "window", "exact"], AnyCase] = Field(
        "auto",
        description='How gaps are treated: "augment", "window" or "exact". "auto" takes "exact" where that is quicker '
        'and as good, and otherwise "augment".',
    )
    ensembles: Count | None = Field(
        None,
        le=1024,
        description="Replicas of each model. Default: 2 to 16, by the ranks that can run at once.",
    )
    effective_samples: Count = Field(
        1000,
        le=10_000_000,
        description="Stop once every parameter has this ESS, by default 200 where neighbours are fitted, …",
    )
    rhat: Number = Field(1.01, gt=1, description="… and an R-hat below this.")
    max_iterations: Count = Field(
        5000, description="Give up there, with exit code 3. By default at 500 where neighbours are fitted."
    )
    iterations: Count | None = Field(None, description="Or run exactly this many Gibbs iterations in all.")
    burn_in: Count | None = Field(
        None,
        description="Iterations in which the ladder adapts. Default: from the SNR and the missing share.",
    )
    steps: Count | None = Field(
        None,
        ge=2,
        le=100_000,
        description="Steps of the whole ladder per iteration. Default: a few, and more of the cold rung alone.",
    )
    temperatures: Count | None = Field(
        None, le=200, description="Rungs of the ladder, the last at the prior. Default: from the SNR."
    )
    walkers: Count | None = Field(
        None,
        le=10_000,
        description="Walkers per rung; even. Default: 16 per dimension, and 48 or more.",
    )
    moves: Annotated[Literal["all", "stretch"], AnyCase] = Field(
        "all", description='"all", or "stretch" for ptemcee\'s own step alone, as in the paper.'
    )
    neighbours: Count | None = Field(
        None, le=4096, description="Samples to each side that a gap depends on. Default: from the PSD."
    )
    crowd: bool = Field(
        True, description='Fit the unnamed sources around the bands, if there are any. "exact" and "window" cannot.'
    )
    smoothing: NonNegative | None = Field(
        None, description='Rise time of the "window" taper (s). Default: that of the best effective SNR.'
    )
    waveform: Annotated[Literal["full", "fourier-bessel"], AnyCase] = Field(
        "full", description='The "full" response, or the paper\'s low-frequency "fourier-bessel" series.'
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.walkers and self.walkers % 2:
            raise ValueError("walkers must be even")
        if self.temperatures in (2, 3):
            raise ValueError("temperatures is 4 or more, or 1 to do without tempering and evidence")
        return self


class Parallel(Settings):
    gap_ranks: Count | None = Field(None, description="Ranks that impute. Default: one in 32, and at least one.")
    grain: Annotated[Literal["ensemble", "walker"], AnyCase] = Field(
        "ensemble", description='A task is a whole "ensemble", or a batch of one ladder\'s "walker"s.'
    )


class Checkpoint(Settings):
    every_seconds: NonNegative = Field(600.0, description="Time between checkpoints; 0 is every iteration.")
    wall_time: Positive | None = Field(None, description="Stop with a checkpoint after this many seconds.")
    writer: Annotated[Literal["auto", "mpio", "virtual"], AnyCase] = Field(
        "auto", description='"mpio" (one file), "virtual" (a file per rank), or "auto" by how h5py was built.'
    )


class Output(Settings):
    frame: Annotated[Literal["ecliptic", "equatorial"], AnyCase] = Field(
        "ecliptic", description='"equatorial" adds right_ascension and declination to the results.'
    )
    report: bool = Field(True, description="Write report.html at the end.")
    residual: bool = Field(False, description="Write residual.h5: the data less all fitted signals, with gaps filled.")


class Config(Settings):
    seed: Whole = Field(0, description="Seed of every random stream.")
    data: Data | None = None
    simulation: Simulation | None = None
    band: tuple[BandSettings, ...] = ()
    catalogue: Catalogue | None = None
    search: Search | None = None
    transients: Transients = Transients()
    noise: Noise = Noise()
    sampler: Sampler = Sampler()
    parallel: Parallel = Parallel()
    checkpoint: Checkpoint = Checkpoint()
    output: Output = Output()

    @property
    def fits_binaries(self) -> bool:
        """Whether any source is a galactic binary, and not a user's own model."""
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
            raise ValueError("a 0 in `sources` needs the evidence, which temperatures = 1 does not give")
        return self
