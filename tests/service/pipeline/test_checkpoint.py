"""The time missed during a crash, for each way of cutting frames, against the sender's count."""

import json
from dataclasses import replace

import numpy as np
import pytest

from stratapam_service.config import DEFAULT_LIMITS
from stratapam_service.ingest.receiver import Receiver
from stratapam_service.pipeline import Processor
from stratapam_service.pipeline.checkpoint import Checkpoint, digest
from tests.support.streams import RATE, SAMPLES, frame, stream_config, tone

REGIONS = {"target": {"x": [0.0, 0.004], "z": [0.012, 0.018]}}


def life(config, frames, saved=None, arrived=lambda seq: None):
    """Run one process's frames; return its last window, and its checkpoint as read from disk."""
    processor = Processor(config)
    receiver = Receiver(config, DEFAULT_LIMITS, processor.array, key="probe", report=pytest.fail)
    if saved is not None:
        processor.restore(saved)
    window = None
    for one in frames:
        for window in receiver.push(one, arrived(one.header.seq), 0):
            processor.process(window)
    return window, Checkpoint.from_json(json.loads(json.dumps(processor.checkpoint().to_json())))


@pytest.mark.parametrize("rows", [100, SAMPLES, 700])
@pytest.mark.parametrize("hop", [SAMPLES // 2, SAMPLES])
def test_covered_and_missed_time_add_up_to_the_senders(rows, hop):
    config = stream_config(regions=REGIONS, window={"samples": SAMPLES, "hop": hop})
    blocks = np.split(tone(samples=15 * rows), 15)
    frames = [frame(seq, block, sample=seq * rows) for seq, block in enumerate(blocks)]
    _, saved = life(config, frames[:4])
    _, saved = life(config, [], saved)  # a second crash, before any frame
    window, after = life(config, frames[9:], saved)
    (totals,) = after.totals
    assert (totals.covered + totals.missed) * RATE == pytest.approx(window.sample + SAMPLES)
    assert 5 * rows <= round(totals.missed * RATE) < 5 * rows + SAMPLES


def test_a_new_run_of_bursts_misses_their_share_of_the_downtime():
    config, period = stream_config(regions=REGIONS), 0.1
    frames = [frame(seq, burst=True) for seq in range(50)]
    _, saved = life(config, frames, arrived=lambda seq: seq * period)
    later = replace(saved.position, seq=0, arrived=saved.position.arrived + 100 * period)
    assert saved.position.signal_until(later) == pytest.approx(100 * SAMPLES / RATE, rel=0.03)


def test_a_configs_hash_follows_the_content_of_its_files(tmp_path):
    hashes = []
    for name, speed in (("a", 1500), ("b", 1500), ("b", 1510)):
        (tmp_path / name).write_text(f"0 {speed}\n1 {speed}\n")
        hashes.append(digest(stream_config(medium={"profile": str(tmp_path / name)})))
    assert hashes[0] == hashes[1] != hashes[2]
