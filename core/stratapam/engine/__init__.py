"""From a block of samples to a map: spectra, Green's functions, tables and compiled kernels."""
