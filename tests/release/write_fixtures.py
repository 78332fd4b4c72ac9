"""Write `fixtures/` by running the release, commit 2f20c6a, on `fixtures/probe.toml`.

    git worktree add --detach ../release 2f20c6a
    R=$PWD/../release
    PYTHONPATH=$R/core:$R/service:$R/clients python tests/release/write_fixtures.py

The fixtures stand for what users hold, so a failing test is never a reason to write them again.
"""

import hashlib
import io
import json
import shutil
import subprocess
import sys
import tempfile
from contextlib import chdir, contextmanager
from pathlib import Path

import httpx
import interface
import numpy as np
from interface import STREAM

import stratapam
from stratapam_client import Publisher

RELEASE = "2f20c6a"
FIXTURES = Path(__file__).resolve().parent / "fixtures"
RATE, SAMPLES, SCALE = 8e6, 256, 0.01
EPOCH_NS = 1_767_607_200 * 10**9
PLACES = [(0.002, 0.015), (0.0022, 0.015), None, (-0.003, 0.018)]
PROFILE = {"z": [0.0, 0.01, 0.01, 0.03], "sound_speed": [1499.1, 1500.3, 1500.7, 1501.9]}
FIELD = {"x": [-0.01, 0.0, 0.01], "z": [0.0, 0.03], "sound_speed": [[1499, 1500, 1501.5]] * 2}


def block(index):
    """Return int16 counts of noise, plus 1 MHz of 1 Pa at 1 m from `PLACES[index]`."""
    pressure = np.random.default_rng(index).normal(0, 2, (SAMPLES, 32))
    if PLACES[index] is not None:
        x, z = PLACES[index]
        distance = np.hypot((np.arange(32) - 15.5) * 0.6e-3 - x, z)
        time = np.arange(SAMPLES)[:, None] / RATE
        pressure += np.cos(2e6 * np.pi * (time - distance / 1500)) / distance
    return np.round(pressure / SCALE).astype("<i2")


def command(*arguments):
    return [sys.executable, "-m", "stratapam_service", *map(str, arguments)]


def run(*arguments):
    return subprocess.run(command(*arguments), check=True, stdout=subprocess.PIPE).stdout


@contextmanager
def publishing(address):
    with Publisher(address, "probe", rate=RATE, bind=False) as publisher:
        assert publisher.wait_for_subscriber(60)
        yield lambda n: publisher.send(
            block(n), burst=True, scale=SCALE, time_ns=EPOCH_NS + n * 10**8
        )


def write_capture():
    arguments = ("record", "session.spcap", "--config", "probe.toml", "--frames", len(PLACES))
    with (
        subprocess.Popen(command(*arguments), stderr=subprocess.PIPE, text=True) as recorder,
        publishing(recorder.stderr.readline().split()[1]) as send,
    ):
        for index in range(len(PLACES)):
            send(index)
        assert recorder.wait(60) == 0
    payloads = [hashlib.sha256(block(n).tobytes()).hexdigest() for n in range(len(PLACES))]
    return {"payload_sha256": payloads}


def write_history(http):
    """Map with the config's medium, an uploaded field, and lastly an uploaded profile."""
    field = io.BytesIO()
    np.savez(field, **FIELD)
    uploads = {1: field.getvalue(), 2: json.dumps(PROFILE)}
    with publishing(http.get(STREAM).json()["setup"]["address"]) as send:
        for index in range(len(PLACES)):
            if index in uploads:
                http.put(f"{STREAM}/profile", content=uploads[index]).raise_for_status()
            send(index)
            http.get(f"{STREAM}/sources", params={"after": index, "timeout": 60})
    results = http.get(f"{STREAM}/history").json()["results"]
    assert len(results) == len(PLACES)
    ids = [result["profile"] for result in results]
    media = {id_: http.get(f"{STREAM}/profile", params={"id": id_}).json() for id_ in ids}
    return {"results": results, "media": media, "field": FIELD, "profile": PROFILE}


@contextmanager
def serving():
    with subprocess.Popen(command("serve", "probe.toml"), stdout=subprocess.PIPE) as service:
        try:
            url = service.stdout.readline().decode().strip()
            with httpx.Client(base_url=url, timeout=90, trust_env=False) as http:
                yield http
        finally:
            service.terminate()


def save(name, sections):
    """Write JSON with one line for each item, which keeps it short and easy to search."""
    texts = []
    for section, items in sections.items():
        lines = ",\n".join(f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in sorted(items.items()))
        texts.append(f' "{section}": {{\n{lines}\n }}')
    Path(name).write_text("{\n" + ",\n".join(texts) + "\n}\n")


def write_all():
    for scene in ("ultrasound", "sea", "air"):
        run("init", "--scene", scene, f"init-{scene}.toml")
    capture = write_capture()
    outputs = ("--sources", "results.jsonl", "--sources", "sources.csv", "--maps", "maps.nc")
    run("map", "probe.toml", "session.spcap", *outputs)
    report = json.loads(run("check", "probe.toml", "--json"))
    with serving() as http:
        history = write_history(http)
        served = {n: getattr(interface, n)(http) for n in ("routes", "answers", "metrics")}
    described = {n: getattr(interface, n)() for n in ("library", "commands", "config")}
    check = {"check --json": interface.item(interface.key_paths(report))}
    save("interface.json", described | served | {"check": check})
    save("contents.json", {"capture": capture, "history": history})


def main():
    source = Path(stratapam.__file__).parent
    commit = subprocess.check_output(["git", "-C", source, "rev-parse", "HEAD"], text=True)
    if not commit.startswith(RELEASE):
        sys.exit(f"{source} is not at commit {RELEASE}; set PYTHONPATH as this file's head says")
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        shutil.copy(FIXTURES / "probe.toml", folder)
        write_all()
        for path in Path().iterdir():
            shutil.copy(path, FIXTURES)


if __name__ == "__main__":
    main()
