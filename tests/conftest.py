from pathlib import Path

import pytest
import scipy.linalg  # noqa: F401 (loads its BLAS, so that the limit below reaches it)
from threadpoolctl import threadpool_limits

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"

# As the command line does: BLAS threads fight the mapper's, and those of tests that run alongside.
threadpool_limits(1, "blas")


@pytest.fixture(scope="session")
def shared():
    """The folder of reference recordings, which is not part of the repository."""
    if not DATA.is_dir():
        pytest.skip("needs the reference recordings in ../shared/data")
    return DATA
