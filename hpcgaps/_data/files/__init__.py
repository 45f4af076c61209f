"""Text, NumPy and HDF5 files as tables of columns, whatever the columns mean."""
