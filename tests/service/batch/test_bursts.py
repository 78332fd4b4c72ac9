"""`window.start`, `window.stop` and a drive off its frequency: in `check`, in `map` and live."""

import numpy as np
import pytest

from stratapam_service.config import load_config
from stratapam_service.pipeline import Stream
from tests.support.recordings import config_file, mapped, message, only, run, write_capture
from tests.support.service import until
from tests.support.streams import HERE, THERE, tone


def live_and_mapped(config, block):
    capture = write_capture(config.parent / "capture", [message(0, block)])
    results, stream = [], Stream("probe", load_config(config).streams["probe"])
    stream.subscribe(lambda result: results.append(result.to_json()))
    with stream:
        run("replay", "--connect", stream.address, "--fast", capture)
        until(lambda: results)
    offline = mapped(config, capture)
    assert only(offline, "sources", "warnings") == only(results, "sources", "warnings")
    return offline[0]


def test_start_and_stop_choose_what_is_mapped(tmp_path):
    block = tone(THERE, 1024).copy()
    block[320:800] = tone(HERE, 1024)[320:800]
    config = config_file(tmp_path, window={"samples": 1024, "start": "40 us", "stop": "0.1 ms"})
    run("check", config)
    (source,) = live_and_mapped(config, block)["sources"]
    assert (source["x"], source["z"]) == pytest.approx(HERE, abs=1e-4)


@pytest.mark.parametrize(
    ("window", "named"),
    [
        ({"samples": 256, "start": "1 ms"}, "window.start"),
        ({"start": "2 us", "stop": "1 us"}, "more than start"),
        ({"start": "2 mm"}, "window.start"),
    ],
)
def test_a_gate_that_keeps_nothing_is_refused(tmp_path, window, named):
    assert named in run("check", config_file(tmp_path, window=window), code=2).output


def test_a_drive_off_its_frequency_is_warned_of(tmp_path):
    cavitation = {"drive": "0.98 MHz", "low": "1.7 MHz", "high": "2.3 MHz"}
    config = config_file(tmp_path, window={"samples": 1024}, cavitation=cavitation, bands={})
    result = live_and_mapped(config, np.array(tone(HERE, 1024)))
    assert any("(cavitation.drive) to 1000000 Hz" in text for text in result["warnings"])
