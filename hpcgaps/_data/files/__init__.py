"""These modules read text, NumPy, HDF5 and astropy's formats as tables, whatever the columns mean."""
