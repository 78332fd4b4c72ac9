"""The kernel cache, in real processes that run a tiny package of kernels."""

import os
import subprocess
import sys

import pytest

from stratapam.kernels.cache import MAX_ENTRIES

SOURCES = {
    "__init__": "",
    "constants": "import numpy as np\nGAIN = 2\nOFFSET = 100\nTABLE = np.zeros(2000)\n",
    "unrelated": "def plain():\n    return 1\n",
    "pair": "from collections import namedtuple\nPair = namedtuple('Pair', 'a b')\n",
    "inner": """
from stratapam.kernels.compiled import helper
from tiny.constants import GAIN
@helper
def amplify(x):
    return GAIN * x
""",
    "outer": """
from stratapam.kernels.compiled import compiled
from tiny import constants, unrelated
from tiny.inner import amplify
@compiled
def kernel(pair):
    return amplify(pair.a) + constants.OFFSET + constants.TABLE[1000]
""",
}
MAIN = """
from tiny.outer import kernel
from tiny.pair import Pair
{before}
answers = {{float(kernel(Pair(kind(3), kind(4)))) for kind in ({kinds})}}
print(*answers, "compiled" if kernel.stats.cache_misses else "loaded")
"""
slow = pytest.mark.slow


class Package:
    def __init__(self, root):
        self.root, self.cache = root, root / "cache"
        (root / "tiny").mkdir()
        for name, text in SOURCES.items():
            (root / "tiny" / f"{name}.py").write_text(text)

    def edit(self, name, old, new):
        path = self.root / "tiny" / f"{name}.py"
        assert old in path.read_text()
        path.write_text(path.read_text().replace(old, new))

    def entries(self):
        return sorted(path for path in self.cache.rglob("*") if path.is_file())

    def start(self, code):
        places = {"NUMBA_CACHE_DIR": str(self.cache), "XDG_CACHE_HOME": str(self.root / "home")}
        return subprocess.Popen(
            [sys.executable, "-B", "-W", "error::UserWarning", "-c", code], cwd=self.root,
            env=os.environ | places, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True,
        )  # fmt: skip

    def run(self, before="", warning=None):
        process = self.start(MAIN.format(before=before, kinds="int, float"))
        out, err = process.communicate()
        assert process.returncode == 0, err
        assert [warning in line for line in err.splitlines()] == [True] if warning else not err, err
        return out.strip()


@pytest.fixture
def tiny(tmp_path):
    return Package(tmp_path)


@slow
def test_an_edit_to_an_inlined_function_compiles_and_one_to_plain_python_does_not(tiny):
    assert tiny.run() == "106.0 compiled"
    tiny.edit("unrelated", "1", "2")
    tiny.edit("constants", "GAIN", "UNUSED = 1\nGAIN")
    assert tiny.run() == "106.0 loaded"
    tiny.edit("inner", "GAIN * x", "GAIN + x")
    assert tiny.run() == "105.0 compiled"


@slow
def test_an_edit_to_a_constant_or_to_the_fields_of_an_argument_compiles(tiny):
    tiny.run()
    for name, old, new, answer in [
        ("constants", "GAIN = 2", "GAIN = 5", 115),
        ("constants", "OFFSET = 100", "OFFSET = 200", 215),
        ("constants", "2000)", "2000)\nTABLE[1000] = 1", 216),
        ("pair", "a b", "b a", 221),
    ]:
        tiny.edit(name, old, new)
        assert tiny.run() == f"{answer}.0 compiled"


@slow
def test_an_upgrade_under_a_running_process_does_not_store_old_code_as_new(tiny):
    upgrade = "import pathlib; p = pathlib.Path('tiny/inner.py'); "
    assert tiny.run(upgrade + "p.write_text(p.read_text().replace('*', '+'))") == "106.0 compiled"
    assert tiny.run() == "105.0 compiled"


@slow
def test_a_damaged_cache_warns_once_and_heals(tiny):
    tiny.run()
    for damage in (
        lambda data, other: b"",
        lambda data, other: data[: len(data) // 2],
        lambda data, other: bytes(range(256)) * 9,
        lambda data, other: data[:999] + bytes([data[999] ^ 1]) + data[1000:],
        lambda data, other: other,
    ):
        contents = [path.read_bytes() for path in tiny.entries()]
        for path, data, other in zip(tiny.entries(), contents, contents[::-1], strict=True):
            path.write_bytes(damage(data, other))
        assert tiny.run(warning="is damaged") == "106.0 compiled"
    assert tiny.run() == "106.0 loaded"


def test_a_full_disk_warns_once_and_leaves_nothing_behind(tiny):
    pytest.importorskip("resource")
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))"
    assert tiny.run(full, warning="cannot be written") == "106.0 compiled"
    assert not tiny.entries()


@slow
@pytest.mark.skipif(sys.platform != "linux", reason="the user's cache folder is set as on Linux")
def test_folders_that_cannot_be_written_warn_once(tiny):
    # A file in a folder's place stops root too, which permissions do not.
    tiny.cache.touch()
    (tiny.root / "tiny" / "__pycache__").touch()
    (tiny.root / "home").touch()
    assert tiny.run(warning="every start compiles") == "106.0 compiled"
    (tiny.root / "home").unlink()
    assert tiny.run(warning=f"using {tiny.root / 'home'}") == "106.0 compiled"


@slow
def test_first_starts_at_once_share_a_cache(tiny):
    orders = ["int, float", "float, int"] * 2
    for process in [tiny.start(MAIN.format(before="", kinds=kinds)) for kinds in orders]:
        out, err = process.communicate()
        assert (out.split()[:-1], err) == (["106.0"], "")
    assert len(tiny.entries()) == 2
    assert tiny.run() == "106.0 loaded"


@slow
def test_old_entries_are_evicted_and_a_damaged_index_of_numba_is_not_read(tiny):
    tiny.run()
    folder = tiny.entries()[0].parent
    tag = "py{}{}".format(*sys.version_info)
    for name in [f"outer.kernel-5.{tag}.nbi", *(f"old-{i}.nbc" for i in range(2 * MAX_ENTRIES))]:
        (folder / name).touch()
        os.utime(folder / name, (0, 0))
    tiny.edit("inner", "*", "+")
    assert tiny.run() == "105.0 compiled"
    assert len(tiny.entries()) == MAX_ENTRIES
    assert tiny.run() == "105.0 loaded"


@slow
@pytest.mark.parametrize("part", ["caching.CompileResultCacheImpl", "serialize.dumps"])
def test_a_numba_without_a_part_that_we_use_is_refused_at_import(tiny, part):
    _, err = tiny.start(f"import numba; del numba.core.{part}; import stratapam").communicate()
    message = err.splitlines()[-1]
    assert message.startswith("ImportError: numba")
    assert part.split(".")[1] in message
    assert "pip install" in message


@slow
def test_a_second_start_compiles_none_of_our_own_kernels():
    code = """
import gc, numba
from tests.support.fields import mapper
mapper()
stats = [k.stats for k in gc.get_objects() if type(k) is numba.core.registry.CPUDispatcher]
print(sum(len(s.cache_hits) for s in stats), sum(len(s.cache_misses) for s in stats))
"""
    for _ in range(2):
        out = subprocess.check_output([sys.executable, "-c", code], text=True)
    hits, misses = map(int, out.split())
    assert hits > 5
    assert misses == 0
