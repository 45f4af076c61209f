"""The [simulation] table: data to make, in place of a file."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from hpcgaps._config.settings import (
    AnyCase,
    Channels,
    File,
    Generation,
    NonNegative,
    Number,
    OrbitChoice,
    Positive,
    Range,
    Settings,
    Whole,
)

SIDEREAL_YEAR = 31_558_149.76
_LOWEST_OF_THE_MODEL = 3e-4  # Hz, above which the Galaxy has nearly five million binaries


class SimulatedSource(Settings):
    frequency: Positive = Field(description="Frequency at the epoch (Hz).")
    fdot: Number = Field(0.0, description="Its derivative (Hz/s).")
    latitude: Number = Field(ge=-math.pi / 2, le=math.pi / 2, description="Ecliptic latitude (rad).")
    longitude: Number = Field(ge=-2 * math.pi, le=2 * math.pi, description="Ecliptic longitude (rad).")
    amplitude: Positive | None = Field(None, description="Strain amplitude. Give this or `snr`.")
    snr: Positive | None = Field(None, description="SNR in the simulated channels, without gaps.")
    inclination: Number = Field(0.0, ge=0, le=math.pi, description="Inclination (rad).")
    polarization: Number = Field(0.0, description="Polarization angle (rad).")
    phase: Number = Field(0.0, description="Phase at the epoch (rad).")

    @model_validator(mode="after")
    def _one_strength(self) -> Self:
        if (self.amplitude is None) == (self.snr is None):
            raise ValueError("give either amplitude or snr")
        return self


class SimulatedMerger(Settings):
    time: Number = Field(description="Time of the merger (s).")
    snr: Positive = Field(description="SNR in the simulated channels, against the instrument's noise, without gaps.")
    mass: Number = Field(2e6, ge=1e4, le=1e8, description="Redshifted total mass of the two equal black holes (M☉).")
    latitude: Number = Field(0.0, ge=-math.pi / 2, le=math.pi / 2, description="Ecliptic latitude (rad).")
    longitude: Number = Field(0.0, ge=-2 * math.pi, le=2 * math.pi, description="Ecliptic longitude (rad).")
    inclination: Number = Field(0.0, ge=0, le=math.pi, description="Inclination (rad).")
    polarization: Number = Field(0.0, description="Polarization angle (rad).")


class Galaxy(Settings):
    file: File | None = Field(
        None, description="A catalogue with all eight parameters of each binary. Default: a population model."
    )
    columns: tuple[str, ...] | None = Field(None, description="As in [catalogue].")
    frequency: Range | None = Field(
        None, description="The range to simulate (Hz). Default: the whole file, or the model from 0.7 mHz upwards."
    )
    seed: Whole | None = Field(None, description="Seed of the model's binaries. Default: the simulation's.")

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
    duration: Positive = Field(SIDEREAL_YEAR, description="Span of the data (s).")
    dt: Positive = Field(10.0, description="Sampling interval (s).")
    t0: Number = Field(0.0, description="Time of the first sample (s).")
    channels: Channels = Field(("X",), description="As in [data].")
    tdi: Generation = Field(1.5, description="TDI generation, 1.5 or 2.")
    orbits: OrbitChoice = Field("equal-arm", description="As in [data].")
    epoch: Number = Field(0.0, description="Time at which source parameters hold (s).")
    noise: bool = Field(True, description="Add the instrument's noise.")
    seed: Whole | None = Field(None, description="Seed of the noise and the gaps. Default: the run's.")
    gaps: Annotated[Literal["none", "daily", "daily-regular", "five-day", "mission"], AnyCase] = Field(
        "none",
        description='"none"; "daily": 10 ± 1 min at Poisson times, one a day; "daily-regular": the same every '
        'day ± 1 h; "five-day": 60 ± 10 min every 5 ± 1 days; "mission": the mission\'s plan, which loses a '
        "sixth of the year.",
    )
    gap_interval: Positive | None = Field(None, description="Mean time between gaps (s), to rescale them.")
    gap_duration: NonNegative | None = Field(None, description="Mean length of a gap (s), likewise.")
    level_scatter: NonNegative = Field(
        0.0,
        le=2,
        description="After each gap of 2 hours or more, the instrument's noise has a new level: the standard "
        "deviation of the logarithm of its amplitude.",
    )
    foreground: bool = Field(
        False,
        description="Add the Galaxy's unresolved binaries as noise, with their seasons, wherever "
        "[simulation.galaxy] does not supply them.",
    )
    glitches_per_day: NonNegative = Field(
        0.0, le=100, description="Rate of glitches like LISA Pathfinder's, which had about 4."
    )
    source: tuple[SimulatedSource, ...] = Field((), description="The [[simulation.source]] tables.")
    merger: tuple[SimulatedMerger, ...] = Field((), description="The [[simulation.merger]] tables.")
    galaxy: Galaxy | None = Field(None, description="The [simulation.galaxy] table, which may be empty.")

    @property
    def ideal(self) -> bool:
        """Whether any noise is stationary and Gaussian."""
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
            if not self.t0 < merger.time < self.t0 + self.duration:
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
