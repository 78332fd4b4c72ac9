"""`stratapam demo`: every scene through the pipeline, and the command as a user runs it."""

import contextlib
import math
import os
import re
import signal
import socket
import subprocess

import httpx
import pytest
from click.testing import CliRunner

import stratapam as sp
from stratapam.monitoring import Observation, TrackedSource
from stratapam_client.wire import Frame, Header
from stratapam_service.cli import main
from stratapam_service.config import load_config
from stratapam_service.demo import sender
from stratapam_service.demo.bearing_board import BearingBoard
from stratapam_service.demo.scenes import SCENES
from stratapam_service.demo.scoreboard import Scoreboard, positions
from stratapam_service.ingest.receiver import Receiver
from stratapam_service.pipeline import Processor
from tests.support.service import command, free_port, serving


def results(scene, folder, indices):
    (config,) = load_config(scene.write_config(folder, "tcp://127.0.0.1:5555")).streams.values()
    receiver, processor = Receiver(config), Processor(config)
    for index in indices:
        block = sender.frame(scene, index)
        assert abs(block).max() < sender.COUNTS
        header = Header(
            seq=index,
            rate=scene.sample_rate,
            dtype=block.dtype.str,
            shape=block.shape,
            sample=index * scene.samples,
            scale=scene.full_scale / sender.COUNTS,
            burst=scene.bursts,
        )
        (window,) = receiver.push(Frame(scene.name, header, block))
        yield processor.process(window)


def error(true, sources):
    return min(math.dist(true.values(), [found[axis] for axis in "xyz"]) for found in sources)


@contextlib.contextmanager
def demo(*arguments, **options):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command("demo", *arguments), **pipes, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def test_the_far_scene_gives_both_bearings_with_lasting_ids(tmp_path):
    scene = SCENES["bearings"]
    board = BearingBoard(scene)
    for result in results(scene, tmp_path, range(10)):
        assert [one.id for one in result.observation.bearings] == [1, 2]
        assert len(list(board.lines(result.sample, result.observation))) >= 2
    assert board.summary().startswith("Mean error 0.")


NEAR = {name: scene for name, scene in SCENES.items() if not scene.far}


@pytest.mark.parametrize("scene", NEAR.values(), ids=NEAR)
def test_each_scene_is_located_and_raises_and_lowers_a_flag(scene, tmp_path):
    wavelength, flags = scene.profile.at(0) / scene.frequency, set()
    for result in results(scene, tmp_path, range(0, 300, 25)):
        found = positions(scene, result.observation).values()
        truth = scene.places(scene.time_of(result.sample))
        # Bubbles that interfere move the centre of their sound about, within their cloud.
        limit = 3 * math.hypot(*scene.cloud) if scene.cloud else 0.25 * wavelength
        for true in truth:
            assert min(math.dist(true, at) for at in found) < limit
        assert len(found) == len(truth)
        flags.add(result.observation.flag)
    assert flags == {False, True}


def test_a_cloud_is_scored_by_the_centroid_of_its_sources():
    scene = SCENES["ultrasound"]
    ((x, _, z),) = scene.places(0)
    sigmas = dict.fromkeys(("sigma_x", "sigma_y", "sigma_z"))
    sources = tuple(
        TrackedSource(n, band, sp.Source(x=x, y=0, z=z + dz, level_db=db, snr_db=30, **sigmas))
        for n, band, dz, db in [
            (7, "harmonic", 0.3e-3, 30),
            (8, "harmonic", -0.8e-3, 20),
            (9, "broadband", 9e-3, 40),
        ]
    )
    board = Scoreboard(scene)
    _, line = board.lines(0, Observation(sources, ()))
    assert (line.split()[1], line.split()[6]) == ("7", "0.200")
    assert "from the centre of a cloud of 0.9 mm RMS" in board.summary()


def test_the_bubbles_sound_in_the_broadband_only_while_they_collapse(tmp_path):
    calm, collapsing = (
        {found.band for found in result.observation.sources}
        for result in results(SCENES["ultrasound"], tmp_path, [0, 20])
    )
    assert calm == {"harmonic", "ultraharmonic", "subharmonic"}
    assert collapsing == calm | {"broadband"}


@pytest.mark.slow
def test_the_demo_copes_with_a_taken_port_and_leaves_no_files(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        places = {"TMPDIR": str(tmp_path), "STRATAPAM_HTTP__PORT": str(port)}
        with demo(
            "--seconds", 2, "--scene", "air", cwd=tmp_path, env=os.environ | places
        ) as process:
            output, errors = process.communicate(timeout=200)
    assert process.returncode == 0, errors
    assert f"Port {port} is taken" in errors
    address, heading, *rows, summary = output.splitlines()
    assert re.fullmatch(r"Dashboard: http://127\.0\.0\.1:\d+/", address)
    assert "found x, z (m)" in heading
    found_x, _, true_x, _ = zip(*(map(float, row.split()[2:6]) for row in rows), strict=True)
    assert found_x == pytest.approx(true_x, abs=0.5)
    assert true_x[-1] > true_x[0]
    assert summary.endswith("0 missed.")
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_the_api_carries_the_truth_until_a_signal_ends_the_demo(number, tmp_path):
    with demo("--port", 0, env=os.environ | {"TMPDIR": str(tmp_path)}) as process:
        url = process.stdout.readline().split()[-1]
        newest = f"{url}v1/streams/ultrasound/sources?after=0&timeout=60"
        result = httpx.get(newest, timeout=90, trust_env=False).json()
        process.send_signal(number)
        _, errors = process.communicate(timeout=10)
    assert error(result["truth"][0], result["sources"]) < 2 * math.hypot(
        *SCENES["ultrasound"].cloud
    )
    assert (process.returncode, "Traceback" in errors) == (0, False)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_the_sender_alone_feeds_a_separate_service(tmp_path):
    options = ["--scene", "sea", "--send", f"tcp://127.0.0.1:{free_port()}"]
    written = CliRunner().invoke(main, ["demo", *options, "--write-config", str(tmp_path)])
    with demo(*options), serving(written.stdout.strip(), "--port", 0) as service:
        result = service.next_result("sea")
    assert "truth" not in result
    for true in SCENES["sea"].truth("sea", result["sample"]):
        assert error(true, result["sources"]) < 0.3


@pytest.mark.slow
def test_a_port_that_was_asked_for_is_not_swapped():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with demo("--port", port) as process:
            output, errors = process.communicate(timeout=200)
    assert (process.returncode, output) == (2, "")
    assert str(port) in errors.splitlines()[-1]


def test_a_config_is_never_overwritten(tmp_path):
    (tmp_path / "air.toml").write_text("mine")
    result = CliRunner().invoke(main, ["demo", "--scene", "air", "--write-config", str(tmp_path)])
    assert (result.exit_code, (tmp_path / "air.toml").read_text()) == (2, "mine")
    assert "already exists" in result.stderr
