"""From spectra to sources: search, fit, subtract and test."""
