"""The [data] table: where the series is and how to read it."""

from pydantic import Field

from hpcgaps._config.table import Channels, File, Generation, Number, OrbitChoice, Table


class Data(Table):
    file: File = Field(description="The data file. Its layout is detected.")
    channels: Channels = Field(("X",), description='One of X, Y, Z, or any of A, E, T, such as ["A", "E"].')
    tdi: Generation | None = Field(None, description="TDI generation, 1.5 or 2. Default: from the file.")
    orbits: OrbitChoice | None = Field(
        None, description='"equal-arm", "keplerian" or an orbit file. Default: from the data file.'
    )
    epoch: Number = Field(0.0, description="Time, on the file's axis, at which source parameters hold (s).")
