"""Statistics over a stream's windows: tracks, regions, doses and the mean spectrum."""

from stratapam.monitoring.bands import cavitation_bands
from stratapam.monitoring.dosimeter import Totals
from stratapam.monitoring.monitor import Monitor, Observation, TrackedBearing, TrackedSource
from stratapam.monitoring.regions import Region, RegionReading
from stratapam.monitoring.spectrum import Spectrum

__all__ = [
    "Monitor",
    "Observation",
    "Region",
    "RegionReading",
    "Spectrum",
    "Totals",
    "TrackedBearing",
    "TrackedSource",
    "cavitation_bands",
]
