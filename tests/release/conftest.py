import shutil
import tomllib

import pytest

from tests.release.stored import FIXTURES
from tests.support.service import running


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A copy of the fixtures, since opening a history may change it."""
    return shutil.copytree(FIXTURES, tmp_path_factory.mktemp("release") / "fixtures")


@pytest.fixture(scope="module")
def service(folder):
    """Today's service on the release's config and history."""
    with running(tomllib.loads((folder / "probe.toml").read_text()), folder) as handle:
        yield handle
