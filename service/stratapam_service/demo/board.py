"""What the demo's tables share: a heading now and then, and the mean error."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

from stratapam.monitoring import Observation
from stratapam_service.demo.scenes import DemoScene

_WINDOWS_UNDER_A_HEADING = 40


class Board(ABC):
    """Compares what was found in each window with the scene's emitters."""

    def __init__(self, scene: DemoScene) -> None:
        self._scene = scene
        self._total, self._found, self._missed = 0.0, 0, 0
        self._windows, self._sample = 0, -1

    def lines(self, sample: int, observation: Observation) -> Iterator[str]:
        """Yield a line for each emitter in the window that starts at `sample`, if it is new."""
        if sample == self._sample:
            return
        if self._windows % _WINDOWS_UNDER_A_HEADING == 0:
            yield self._heading()
        self._windows, self._sample = self._windows + 1, sample
        yield from self._rows(self._scene.time_of(sample), observation)

    @abstractmethod
    def summary(self) -> str:
        """Return the mean of the errors shown."""

    @abstractmethod
    def _heading(self) -> str: ...

    @abstractmethod
    def _rows(self, time: float, observation: Observation) -> Iterator[str]: ...
