"""Results as CSV, JSON Lines, NetCDF, pictures and terminal tables."""
