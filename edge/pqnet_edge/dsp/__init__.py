"""Signal processing on arrays: no I/O and no clock. Positions are counted in samples."""
