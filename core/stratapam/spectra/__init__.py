"""From a block of samples to clean spectra: channel health, the transform and the noise model."""
