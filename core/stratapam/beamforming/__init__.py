"""From spectra to a map."""
