"""Coverage-guided fuzzing of the readers of recordings and positions: only `InputError` may rise.

Needs atheris. From the repository's root: python -m tests.fuzz.recordings -max_total_time=60
"""

import contextlib
import functools
import logging
import sys
import tempfile
import warnings
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["stratapam.formats"]):
    from stratapam import InputError, StratapamWarning
    from stratapam.formats import open_recording, read_array, read_element_names

from tests.support.instruments import seeds

# The file's length chooses the options, so that mutation reaches each set.
OPTIONS = (
    {},
    {"elements": 3, "element_names": "H2,H1,a"},
    {"join": True, "masked": [1]},
    {"interval": 1, "sample_rate": 1e3, "names": "*"},
)


def read(path, data):
    path.write_bytes(data)
    options = OPTIONS[len(data) % len(OPTIONS)]
    paths = [path] * (1 + ("join" in options))
    with contextlib.suppress(InputError), open_recording(paths, **options) as recording:
        for start, stop, _ in recording.segments[:4]:
            recording.read(start, min(stop, start + 500))
            recording.read(max(start, stop - 9), stop)
    with contextlib.suppress(InputError):
        read_array(path)
        read_element_names(path)


if __name__ == "__main__":
    logging.disable()
    warnings.simplefilter("error", RuntimeWarning)
    warnings.simplefilter("ignore", StratapamWarning)
    with tempfile.TemporaryDirectory() as corpus, tempfile.TemporaryDirectory() as scratch:
        for index, seed in enumerate(seeds(Path(scratch))):
            Path(corpus, str(index)).write_bytes(seed)
        target = functools.partial(read, Path(scratch, "file"))
        atheris.Setup([*sys.argv, "-timeout=10", corpus], target)
        atheris.Fuzz()
