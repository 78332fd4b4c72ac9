"""Self-calibration: the sound speed and the array's errors, from the sources themselves."""
