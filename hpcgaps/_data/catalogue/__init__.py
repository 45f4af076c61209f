"""Lists of sources, as astronomers and the LISA releases keep them."""

from hpcgaps._data.catalogue.reading import Entry, read_binaries, read_catalogue, read_truths

__all__ = ["Entry", "read_binaries", "read_catalogue", "read_truths"]
