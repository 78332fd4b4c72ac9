"""Coverage-guided fuzzing of the profile readers, which must raise only `InputError`.

Needs atheris. From the repository's root: python -m tests.fuzz.profiles -max_total_time=60
"""

import contextlib
import sys
import tempfile
import warnings
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["stratapam.formats", "stratapam.model.units"]):
    from stratapam import InputError
    from stratapam.formats import parse_profile

from tests.support.casts import CASTS
from tests.support.files import PROFILES

OPTIONS = [{}, {"columns": "z,-,sound_speed"}, {"spikes": "drop", "order": "sort"}, {"flow": True}]


def parse(data):
    with contextlib.suppress(InputError):
        profile = parse_profile(
            data, on_warning=lambda _: None, **OPTIONS[max(len(data) % 8 - 4, 0)]
        )
        assert (profile.sound_speed >= 20).all()


if __name__ == "__main__":
    warnings.simplefilter("error", RuntimeWarning)
    with tempfile.TemporaryDirectory() as corpus:
        for index, seed in enumerate([*PROFILES, *(text.encode() for text in CASTS.values())]):
            Path(corpus, str(index)).write_bytes(seed)
        atheris.Setup([*sys.argv, "-timeout=10", corpus], parse)
        atheris.Fuzz()
