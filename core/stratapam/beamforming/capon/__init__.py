"""The adaptive map: Capon's beamformer over focused sub-arrays."""
