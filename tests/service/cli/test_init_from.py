"""`stratapam init --from` and `--sample`."""

import json
import shlex
import tomllib
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from scipy import signal

import stratapam as sp
from stratapam.formats import open_recording
from stratapam.simulation import PointSource, simulate
from stratapam_service.cli import main
from stratapam_service.proposal.band import coherent_band

ARRAY = sp.Array.linear(32, 0.6e-3)


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    source = PointSource(x=2e-3, z=20e-3, frequency=1e6)
    block = simulate(
        ARRAY, sp.Profile.constant(1540), [source], sample_rate=8e6, samples=2048, noise=0.5
    )
    np.savez("whole.npz", samples=block, sample_rate=8e6, positions=ARRAY.x)
    np.save("bare.npy", block)
    np.save("turned.npy", block.T)
    Path("array.csv").write_text("x\n" + "\n".join(map(str, ARRAY.x)))
    return lambda line: CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)


def mapped(run, written):
    """Run the command that `init` gave."""
    assert written.exit_code == 0, written.stderr
    done = run(written.stderr.split("run: stratapam ")[-1] + " --json")
    assert done.exit_code == 0, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]


@pytest.mark.parametrize(
    "arguments",
    [
        "whole.npz",
        "bare.npy --rate 8MHz --pitch 0.6mm",
        "turned.npy --rate 8MHz --positions array.csv sub/probe.toml",
    ],
)
def test_the_next_command_gives_the_source_and_its_dose(run, arguments):
    Path("sub").mkdir()
    (result,) = mapped(run, run(f"init --from {arguments}"))
    (source,), (region,) = result["sources"], result["regions"]
    assert (source["x"], source["z"]) == pytest.approx((2e-3, 20e-3), abs=0.1e-3)
    # A tone of 1 Pa peak at 1 m, for 256 us.
    assert region["dose"] == pytest.approx(0.5 * 256e-6, rel=0.1)


@pytest.mark.parametrize(
    ("given", "missing", "remedy"),
    [
        ("bare.npy --rate 8MHz", "array", "--pitch 0.6mm"),
        ("bare.npy --rate 8kHz --pitch 0.6", "medium", "--sound-speed 1540"),
    ],
)
def test_what_cannot_be_known_is_asked_for_and_not_invented(run, given, missing, remedy):
    said = run(f"init --from {given}").stderr
    assert "SUPPLY" in said
    assert remedy.split()[0] in said
    text = Path("stratapam.toml").read_text()
    assert f"# {missing} = " in text
    assert {missing, "map"}.isdisjoint(tomllib.loads(text)["streams"]["probe"])
    assert run("map stratapam.toml bare.npy").exit_code == 2
    assert mapped(run, run(f"init --from {given} {remedy} --force"))[0]["sources"]


def test_further_files_are_never_taken_for_the_config(run):
    before = Path("bare.npy").read_bytes()
    assert run("init --from bare.npy bare.npy --rate 8MHz --force").exit_code == 0
    assert Path("bare.npy").read_bytes() == before


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("--from bare.npy", "--sample-rate"),
        ("--from absent.wav", "No such file"),
        ("--from whole.npz --scene sea", "leave out --scene"),
        ("--from whole.npz --drive 30MHz", "--drive"),
        ("--from whole.npz --pitch 1mm --positions array.csv", "give one"),
        ("--pitch 1mm", "--from"),
        ("- --sample", "beside PATH"),
        ("a.toml b.toml", "give one"),
    ],
)
def test_a_mistake_is_named_and_writes_nothing(run, line, cause):
    refused = run(f"init {line}")
    assert refused.exit_code == 2
    assert cause in refused.stderr
    assert not list(Path().glob("*.toml"))


def band_of(path, block):
    np.save(path / "block.npy", block)
    with open_recording(path / "block.npy", sample_rate=1000) as recording:
        return coherent_band(recording, None, 0)


def test_the_band_is_the_shared_sound_and_not_the_loudest(tmp_path):
    random = np.random.default_rng(0)

    def noise(low, high, channels):
        filters = signal.butter(8, (low, high), "bandpass", fs=1000, output="sos")
        return signal.sosfilt(filters, random.normal(size=(20_000, channels)), axis=0)

    block = noise(200, 300, 1) + 30 * noise(20, 80, 6) + 0.3 * random.normal(size=(20_000, 6))
    assert band_of(tmp_path, block) == pytest.approx((200, 300), abs=15)


@pytest.mark.parametrize(("samples", "channels"), [(300, 3), (4000, 2), (4000, 64), (9000, 8)])
def test_independent_noise_and_silence_give_no_band(tmp_path, samples, channels):
    noise = np.random.default_rng(1).normal(size=(samples, channels))
    assert band_of(tmp_path, noise) is None
    assert band_of(tmp_path, 0 * noise) is None


def test_a_sample_replaces_no_recording(run):
    Path("probe.h5").write_text("mine")
    assert run("init probe.toml --sample").exit_code == 2
    assert (Path("probe.h5").read_text(), Path("probe.toml").exists()) == ("mine", False)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scene", "place", "within"),
    [("ultrasound", (9e-3, 44e-3), 2e-3), ("sea", (25, 80), 1), ("air", (15, 60), 0.5)],
)
def test_a_sample_goes_with_its_config(run, scene, place, within):
    sources = mapped(run, run(f"init --scene {scene} --sample"))[-1]["sources"]
    assert any((s["x"], s["z"]) == pytest.approx(place, abs=within) for s in sources)


def test_the_version_is_the_distributions(run):
    assert run("--version").stdout.split()[-1] == sp.__version__
