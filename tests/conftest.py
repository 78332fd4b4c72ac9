from pathlib import Path

import pytest

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def shared():
    """The folder of reference recordings, which is not part of the repository."""
    if not DATA.is_dir():
        pytest.skip("needs the reference recordings in ../shared/data")
    return DATA
