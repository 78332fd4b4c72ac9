import pytest

from tests.support.service import running, small_stream, tone


@pytest.fixture(scope="module")
def live():
    """A service that a module's tests share: "probe" has had a window, and "idle" never will."""
    probe = small_stream(
        bands={"main": {"frequency": 1e6}, "high": {"frequency": 2e6}},
        regions={"target": {"x": [0.0, 0.004], "z": [0.012, 0.018], "band": "main"}},
    )
    config = {"streams": {"probe": probe, "idle": small_stream()}}
    with running(config) as service, service.publisher() as publisher:
        service.send = lambda block: service.locate(publisher, block)
        service.send(tone())
        yield service
