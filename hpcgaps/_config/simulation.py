"""Define the [simulation] table, which describes data to simulate in place of reading a file."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from hpcgaps._config.settings import (
    AnyCase,
    Channels,
    File,
    Generation,
    MergerWaveform,
    NonNegative,
    Number,
    OrbitChoice,
    Positive,
    Range,
    Settings,
    Whole,
)

_SIDEREAL_YEAR = 31_558_149.76  # s
_LOWEST_OF_THE_MODEL = 3e-4  # Hz, above which the Galaxy has nearly five million binaries


class SimulatedSource(Settings):
    frequency: Positive = Field(description="The frequency at the epoch (Hz).")
    fdot: Number = Field(0.0, description="The time derivative of the frequency (Hz/s).")
    latitude: Number = Field(ge=-math.pi / 2, le=math.pi / 2, description="The ecliptic latitude (rad).")
    longitude: Number = Field(ge=-2 * math.pi, le=2 * math.pi, description="The ecliptic longitude (rad).")
    amplitude: Positive | None = Field(None, description="The strain amplitude. Give either this or `snr`.")
    snr: Positive | None = Field(None, description="The SNR in the simulated channels, without gaps.")
    inclination: Number = Field(0.0, ge=0, le=math.pi, description="The inclination (rad).")
    polarization: Number = Field(0.0, description="The polarization angle (rad).")
    phase: Number = Field(0.0, description="The phase at the epoch (rad).")

    @model_validator(mode="after")
    def _one_strength(self) -> Self:
        if (self.amplitude is None) == (self.snr is None):
            raise ValueError("give either amplitude or snr")
        return self


class SimulatedMerger(Settings):
    time: Number | None = Field(None, description="The time at which the peak passes the constellation (s).")
    snr: Positive | None = Field(
        None, description="The SNR in the simulated channels but T, in instrument noise and without gaps."
    )
    luminosity_distance: Positive | None = Field(None, description="The distance (Mpc). Give either this or `snr`.")
    mass: Number = Field(2e6, ge=1e4, le=1e8, description="The redshifted total mass (M☉).")
    mass_ratio: Number = Field(1.0, ge=0.05, le=1, description="The lighter black hole's mass over the heavier one's.")
    chi_1: Number = Field(0.0, ge=-1, le=1, description="The heavier one's dimensionless spin along the orbit's axis.")
    chi_2: Number = Field(0.0, ge=-1, le=1, description="The lighter one's.")
    latitude: Number = Field(0.0, ge=-math.pi / 2, le=math.pi / 2, description="The ecliptic latitude (rad).")
    longitude: Number = Field(0.0, ge=-2 * math.pi, le=2 * math.pi, description="The ecliptic longitude (rad).")
    inclination: Number = Field(0.0, ge=0, le=math.pi, description="The inclination (rad).")
    polarization: Number = Field(0.0, description="The polarization angle (rad).")
    phase: Number = Field(0.0, description="The orbital phase at the peak (rad).")
    waveform: MergerWaveform = Field("IMRPhenomTHM", description="The waveform, as in [mergers].")
    file: File | None = Field(
        None, description="A table of mergers from the LDC or Mojito, in place of all keys but `waveform`."
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        fields = type(self).model_fields
        given = [key for key, value in self if value != fields[key].default and key not in ("file", "waveform")]
        if self.file and given:
            raise ValueError(f"a `file` has all the parameters of its mergers, so {given[0]} cannot be given too")
        if not self.file and self.time is None:
            raise ValueError("give a merger's time, or a file of mergers")
        if not self.file and (self.snr is None) == (self.luminosity_distance is None):
            raise ValueError("give either snr or luminosity_distance")
        return self


class Galaxy(Settings):
    file: File | None = Field(
        None, description="A catalogue with all eight parameters of each binary. Default: a population model."
    )
    columns: tuple[str, ...] | None = Field(
        None, description='What the file\'s columns hold, in order, such as ["f0", "ra [deg]"]. Default: from the file.'
    )
    frequency: Range | None = Field(
        None, description="The range to simulate (Hz). Default: the whole file, or the model from 0.7 mHz upwards."
    )
    seed: Whole | None = Field(None, description="The seed of the population model. Default: the simulation's.")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.file and self.seed is not None:
            raise ValueError("seed applies to the population model, and not to a file")
        if self.columns and not self.file:
            raise ValueError("columns name those of a file, and none is given")
        if self.frequency and self.frequency[0] >= 0.1:
            raise ValueError("the frequency range is in Hz (mHz typed for Hz?)")
        if self.frequency and not self.file and self.frequency[0] < _LOWEST_OF_THE_MODEL:
            raise ValueError(
                f"the population model begins at {_LOWEST_OF_THE_MODEL:g} Hz; simulation.foreground adds what lies "
                "below the range, as noise"
            )
        return self


class Simulation(Settings):
    duration: Positive = Field(_SIDEREAL_YEAR, description="The span of the data (s).")
    dt: Positive = Field(10.0, description="The sampling interval (s).")
    t0: Number = Field(0.0, description="The time of the first sample (s).")
    channels: Channels = Field(("X",), description="The channels to simulate: one of X, Y, Z, or any of A, E, T.")
    tdi: Generation = Field(1.5, description="The TDI generation, 1.5 or 2.")
    orbits: OrbitChoice = Field(
        "equal-arm", description='The orbits: "equal-arm", "keplerian", an orbit file, or three OEM files.'
    )
    epoch: Number = Field(0.0, description="The time at which source parameters hold (s).")
    noise: bool = Field(True, description="Add the instrument's noise.")
    seed: Whole | None = Field(None, description="The seed of the noise and the gaps. Default: the run's.")
    gaps: Annotated[Literal["none", "daily", "daily-regular", "five-day", "mission"], AnyCase] = Field(
        "none",
        description='The pattern of gaps, or "none". "daily" loses 10 ± 1 min at Poisson times, once a day on '
        'average. "daily-regular" loses 10 ± 1 min every 24 ± 1 h, and "five-day" 60 ± 10 min every 5 ± 1 days. '
        '"mission" follows the mission\'s plan, which loses a sixth of the year.',
    )
    gap_interval: Positive | None = Field(None, description="The mean time between gaps (s). Default: the pattern's.")
    gap_duration: NonNegative | None = Field(None, description="The mean length of a gap (s). Default: the pattern's.")
    level_scatter: NonNegative = Field(
        0.0,
        le=2,
        description="The instrument's noise takes a new level after each gap of 2 hours or more. This is the standard "
        "deviation of the logarithm of its amplitude.",
    )
    foreground: bool = Field(
        False,
        description="Add the Galaxy's unresolved binaries as noise, with their seasons, wherever "
        "[simulation.galaxy] does not supply them.",
    )
    glitches_per_day: NonNegative = Field(
        0.0, le=100, description="The daily rate of glitches like those of LISA Pathfinder, which had about 4 a day."
    )
    source: tuple[SimulatedSource, ...] = ()
    merger: tuple[SimulatedMerger, ...] = ()
    galaxy: Galaxy | None = None

    @property
    def ideal(self) -> bool:
        """Whether the data hold nothing but the listed binaries and stationary Gaussian noise."""
        return not (self.level_scatter or self.foreground or self.glitches_per_day or self.merger or self.galaxy)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.duration < 256 * self.dt:
            raise ValueError(f"a duration of {self.duration:g} s holds under 256 samples; it is in seconds")
        if self.gaps == "none" and (self.gap_interval or self.gap_duration):
            raise ValueError("gap_interval and gap_duration rescale a pattern; choose one with `gaps`")
        if self.gaps == "mission" and (self.gap_interval or self.gap_duration is not None):
            raise ValueError('gap_interval and gap_duration do not apply to gaps = "mission"')
        if (self.foreground or self.level_scatter) and not self.noise:
            raise ValueError("foreground and level_scatter need noise = true")
        if self.merger and self.channels == ("T",):
            raise ValueError("a merger's SNR is set by A and E, or by X, Y or Z; T alone hardly sees one")
        for merger in self.merger:
            if merger.time is not None and not self.t0 < merger.time < self.t0 + self.duration:
                raise ValueError(
                    f"a merger at t = {merger.time:.10g} s lies outside the data, which run from {self.t0:.10g} to "
                    f"{self.t0 + self.duration:.10g} s"
                )
        for source in self.source:
            if source.frequency >= 0.5 / self.dt:
                raise ValueError(
                    f"a source at {source.frequency:g} Hz lies above the Nyquist frequency, "
                    f"{0.5 / self.dt:g} Hz (mHz typed for Hz?)"
                )
        return self
