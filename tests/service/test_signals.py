import signal

import pytest

from stratapam_service.signals import until_signal
from tests.support.service import until


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
def test_a_signal_that_arrives_in_a_destructor_still_ends_the_block():
    class Doomed:
        def __del__(self):
            signal.raise_signal(signal.SIGTERM)

    before, reached = signal.getsignal(signal.SIGTERM), []
    with until_signal():
        Doomed()
        reached.append("past the destructor")
        until(lambda: False)
    assert reached == ["past the destructor"]
    assert signal.getsignal(signal.SIGTERM) == before
