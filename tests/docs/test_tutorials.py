"""Every command and code block of the tutorials, run in an empty folder, and what they promise.

TUTORIAL_VENV names another environment to run them in, such as one that has only the wheel.
"""

import csv
import os
import re
import subprocess
import sys
from contextlib import ExitStack, suppress
from pathlib import Path

import httpx
import numpy as np
import pytest

from tests.support.service import free_port, until

TUTORIALS = Path(__file__).parents[2] / "docs" / "tutorials"
VENV = os.environ.get("TUTORIAL_VENV")
PROGRAMS = Path(VENV, "bin") if VENV else Path(sys.executable).parent

pytestmark = [pytest.mark.slow, pytest.mark.timeout(900)]


class Reader:
    """Follows a tutorial. Only the two ports differ, so that nothing else need be stopped."""

    def __init__(self, folder, stack):
        self.folder, self.stack, self.printed = folder, stack, []
        self.http, self.frames = free_port(), free_port()
        self.environment = os.environ | {"PATH": f"{PROGRAMS}{os.pathsep}{os.environ['PATH']}"}
        if VENV:
            self.environment.pop("PYTHONPATH", None)

    def follow(self, name):
        text = (TUTORIALS / f"{name}.md").read_text()
        for language, block in re.findall(r"(?ms)^```(\w*)\n(.*?)^```", text):
            if language == "sh":
                for line in block.splitlines():
                    (self.start if line.endswith("# until Ctrl-C") else self.run)(line)
            elif language == "python":
                code = block.replace(":8000", f":{self.http}")
                self.run("python -", code)
            else:
                verb, file = re.match(r"# (Save as|Add to) (\S+)\n", block).groups()
                with (self.folder / file).open("w" if verb == "Save as" else "a") as out:
                    out.write(block)
        for target in re.findall(r"\]\(([^)#]+)", text):
            assert (TUTORIALS / target).exists()

    def run(self, line, code=None):
        done = subprocess.run(
            line, shell=True, cwd=self.folder, env=self.environment, input=code, text=True,
            capture_output=True,
        )  # fmt: skip
        assert done.returncode == 0, f"{line}\n{done.stderr}"
        assert "Traceback" not in done.stderr
        self.printed.append(done.stdout)

    def start(self, line):
        ports = {
            "STRATAPAM_HTTP__PORT": str(self.http),
            "STRATAPAM_STREAMS__PROBE__CONNECT": f"tcp://127.0.0.1:{self.frames}",
        }
        process = subprocess.Popen(
            f"exec {line}", shell=True, cwd=self.folder, env=self.environment | ports
        )
        self.stack.callback(process.wait, 60)
        self.stack.callback(process.terminate)

        def has_begun():
            assert process.poll() is None, line
            with suppress(httpx.TransportError):
                answer = httpx.get(f"http://127.0.0.1:{self.http}/v1/streams/probe")
                return answer.is_success and (
                    "serve" in line or answer.json()["counters"]["windows"] > 16
                )

        until(has_begun, 300)

    def table(self, name, *columns, **where):
        with (self.folder / name).open() as file:
            rows = [row for row in csv.DictReader(file) if where.items() <= row.items()]
        return np.array([[float(row[c]) for c in columns] for row in rows if row[columns[0]]])


@pytest.fixture
def reader(tmp_path):
    with ExitStack() as stack:
        yield Reader(tmp_path, stack)


def test_cavitation(reader):
    reader.follow("cavitation")
    level, dose = reader.table("dose.csv", "level_db", "dose", band="broadband").T
    assert level[8:].mean() - level[:8].mean() == pytest.approx(12, abs=1)
    # The bubbles' noise is flat from 0.3 to 4 MHz, and the band holds about 1.5 MHz of it.
    assert dose[-1] == pytest.approx(8 * (30**2 + 120**2) * 1.5 / 3.7 * 1e-4, rel=0.25)
    truth = [(x * 1e-3, z * 1e-3) for z in (20, 28, 36, 44) for x in (-9, -3, 3, 9)]
    found = reader.table("sources.csv", "x", "z", band="broadband")
    assert found == pytest.approx(np.array(truth), abs=0.2e-3)
    assert (reader.folder / "cavitation.png").stat().st_size > 10_000
    steps = re.findall(r"level (\S+), drive (\S+) dB", reader.printed[-1])
    assert len(steps) == 32
    assert any(level != "None" for level, _ in steps)
    assert min(float(drive) for _, drive in steps) < 0
    assert "<html" in httpx.get(f"http://127.0.0.1:{reader.http}/").text


def test_hydrophones(reader):
    reader.follow("hydrophones")
    first = reader.table("first.csv", "x", "z", window="1")
    assert first == pytest.approx(np.array([[25, 80], [25, 100]]), abs=0.5)
    assert "likely an echo of 1" in reader.printed[2]
    assert reader.table("line.csv", "x", "z") == pytest.approx(np.tile([25, 80], (3, 1)), abs=0.2)
    assert "warning" not in reader.printed[-1]


def test_infrasound(reader):
    reader.follow("infrasound")
    for name in ("bearings.csv", "mine.csv"):
        azimuth, trace, offset = reader.table(name, "azimuth_deg", "trace_speed", "offset").T
        assert azimuth == pytest.approx(240, abs=2)
        assert trace == pytest.approx(362, abs=12)
        assert 10 <= offset.min() < offset.max() < 40
    assert float(reader.printed[3].split()[0]) == pytest.approx(240, abs=1)
