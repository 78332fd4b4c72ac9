"""When a peak counts as a source."""

from dataclasses import dataclass

from stratapam.model import checks

MAX_SOURCES = 32


@dataclass(frozen=True, slots=True, kw_only=True)
class Detection:
    """Settings for finding sources.

    Args:
        false_alarm: The largest share of noise-only windows that may report a source; with 1, any
            peak is reported.
        max_sources: The most that one map reports; never over a third of the live elements.
        dynamic_range_db: How far under the strongest source, at the array, another may be.
    """

    false_alarm: float = 0.01
    max_sources: int = 8
    dynamic_range_db: float = 16.0

    def __post_init__(self) -> None:
        if not 1e-12 <= checks.number("false_alarm", self.false_alarm, "") <= 1:
            raise checks.refuse("false_alarm", self.false_alarm, "a share from 1e-12 to 1")
        checks.positive("dynamic_range_db", self.dynamic_range_db, "dB")
        most = checks.count("max_sources", self.max_sources, 1, MAX_SOURCES)
        checks.settle(self, max_sources=most)
