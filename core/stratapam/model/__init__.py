"""What users describe and get back: array, media, grid, band and results."""
