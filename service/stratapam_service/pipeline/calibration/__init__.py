"""Making calibrations of the sound speed and the array, from files or from a live stream."""
