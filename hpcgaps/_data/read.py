"""Reading a user's data file into a series."""

from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

from hpcgaps._config.data import Data
from hpcgaps._data import cleaning, metadata
from hpcgaps._data.catalogue import read_truths
from hpcgaps._data.files.archive import Archive
from hpcgaps._data.files.opening import open_file
from hpcgaps._data.files.table import Table
from hpcgaps._data.level import check_level, likely_generation
from hpcgaps._data.locate import find_layout, find_series
from hpcgaps._data.roles import assign_roles
from hpcgaps._data.samples import load_channels
from hpcgaps._data.series import Series
from hpcgaps._data.spectrum import probe_spectrum


def read_series(settings: Data, arrays: Table | None = None) -> Series:
    """The requested channels of the file, or of the `arrays`, in fractional frequency and with NaN in every gap."""
    with _opened(settings, arrays) as content:
        layout = find_layout(content)
        table = find_series(content, settings.dataset)
        notes = [f"Read {table.source}" + (f", in the {layout} layout." if layout else ".")]
        roles = assign_roles(table, settings, notes)
        grid = metadata.resolve_grid(table, roles, settings, notes)
        scale = metadata.resolve_scale(table, roles, layout, settings, notes)
        channels, zeros = load_channels(table, roles, grid, scale)
        cleaning.mask_declared(channels, table, roles, grid, settings, notes)
        cleaning.mask_detected(channels, zeros, grid, settings, notes)
        # Unequal arms lift the noise of T by orders of magnitude, so its spectrum is no evidence.
        spectra = {
            name: spectrum
            for name, values in channels.items()
            if name != "T" and (spectrum := probe_spectrum(values, grid.dt))
        }
        likely = next((likely_generation(spectrum, name) for name, spectrum in spectra.items()), None)
        tdi, orbits = metadata.resolve_instrument(content, table, roles, grid.t0, likely, settings, notes)
        truths = read_truths(content, notes)
    if settings.check_level:
        for name, values in channels.items():
            if note := check_level(values, spectra.get(name), name, tdi, grid, table.source):
                notes.append(note)
    return Series(channels, grid.t0, grid.dt, tdi, orbits, Path(settings.source).name, tuple(notes), truths)


def _opened(settings: Data, arrays: Table | None) -> AbstractContextManager[Archive | Table]:
    if arrays is not None:
        return nullcontext(arrays)
    assert settings.file is not None
    return open_file(settings.file)
