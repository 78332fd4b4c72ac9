"""Compiled kernels on disk. A cache that is damaged or cannot be written costs only time.

numba's own cache watches only the kernel's file, so it runs old code after an edit to an inlined
function, and processes race for its index. Here an entry is one file, named for a hash of all that
went into it, led by a checksum and renamed into place. The folder is the one that numba chooses.
"""

import inspect
import logging
import os
import pickle
import re
import sys
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from hashlib import sha256
from pathlib import Path
from types import CodeType
from typing import Any

import numba
import numpy as np
from numba.core import caching, serialize

# Files kept in each folder, the most recently used. One version needs about ten, so several
# versions or processors can share a folder without evicting each other.
MAX_ENTRIES = 64
_UNWRITABLE = (
    "cannot be written, so every start compiles; set NUMBA_CACHE_DIR to a writable folder with room"
)

log = logging.getLogger(__name__)
_warned: set[str] = set()
#: How many kernels this process has had to compile, for a slow start to report.
misses = 0


class KernelCache(caching.NullCache):  # type: ignore[misc]
    """Stands in for the cache of one numba dispatcher, which calls it under the compiler's lock."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return the kernel for these argument types, or None to have it compiled."""
        context.refresh()
        self._path: Path | None = None
        try:
            self._codec = caching.CompileResultCacheImpl(self._function)
            key = fingerprint(self._function, signature, context.codegen().magic_tuple())
            folder = Path(self._codec.locator.get_cache_path())
            self._path = folder / f"{self._function.__name__}-{key}.nbc"
            if numba.config.CACHE_DIR and not folder.is_relative_to(numba.config.CACHE_DIR):
                _warn_once("cannot be written in NUMBA_CACHE_DIR", f"using {folder}")
            stored = self._path.read_bytes()
            # Damaged machine code could crash the process or, worse, run.
            if stored[:32] != sha256(key.encode() + stored[32:]).digest():
                raise ValueError(f"{self._path} fails its checksum")
            with suppress(OSError):
                os.utime(self._path)
            return self._codec.rebuild(context, pickle.loads(stored[32:]))
        except Exception as error:
            if self._path is None:
                _warn_once(_UNWRITABLE, error)
            elif not isinstance(error, FileNotFoundError):
                _warn_once("is damaged, so kernels are compiled again", error)
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        """Keep the kernel that `load_overload` has just failed to find."""
        global misses
        misses += 1
        if self._path is None or not self._codec.check_cachable(result):
            return
        partial = self._path.with_suffix(f".{uuid.uuid4().hex}.nbc")
        try:
            payload = serialize.dumps(self._codec.reduce(result))
            key = self._path.stem.rpartition("-")[2]
            partial.write_bytes(sha256(key.encode() + payload).digest() + payload)
            partial.replace(self._path)
        except OSError as error:
            _warn_once(_UNWRITABLE, f"{self._path.parent}: {error.strerror}")
        with suppress(OSError):  # Another process may be evicting too.
            partial.unlink(missing_ok=True)
            entries = sorted(self._path.parent.glob("*.nb[ci]"), key=os.path.getmtime)
            for entry in entries[:-MAX_ENTRIES]:
                entry.unlink()


def _warn_once(problem: str, detail: object) -> None:
    """Log, since `warnings.warn` raises where warnings are errors."""
    if problem not in _warned:
        _warned.add(problem)
        log.warning("the kernel cache %s (%s)", problem, detail)


def fingerprint(kernel: Callable[..., Any], *target: object) -> str:
    """Hash a kernel with all that it refers to, the compiler's version and options, and `target`.

    Functions and classes of the kernel's own package and of this one are followed. Each counts by
    its module's source, and by its loaded code in case the file has changed since the import.
    Constants count by value, wherever they are defined.
    """
    packages = {name.partition(".")[0] for name in (kernel.__module__, __name__)}
    modules, seen = {__name__, f"{__package__}.compiled"}, set()

    def ours(module: str) -> bool:
        return module.partition(".")[0] in packages

    def describe(value: Any) -> Iterator[str]:
        value = getattr(value, "__wrapped__", value)  # a compiled function or an intrinsic
        parts: Any = ()
        if (inspect.isfunction(value) or inspect.isclass(value)) and ours(value.__module__):
            yield value.__qualname__
            if value not in seen:
                seen.add(value)
                modules.add(value.__module__)
                parts = _references(value, ours)
        elif isinstance(value, CodeType):
            parts = value.co_code, value.co_names, value.co_consts
        elif isinstance(value, np.ndarray):
            parts = value.dtype, value.shape, value.tobytes()
        elif isinstance(value, tuple | list):
            parts = type(value), len(value), *value
        elif isinstance(value, numba.types.BaseTuple):  # Its repr leaves out the names of fields.
            parts = getattr(value, "instance_class", None), *value
        else:
            yield re.sub(r" at 0x\w+>", ">", repr(value))
        for part in parts:
            yield from describe(part)

    versions = sys.version, numba.__version__, np.__version__
    digest = sha256("\n".join(describe((kernel, target, versions))).encode())
    for name in sorted(modules):
        digest.update(Path(inspect.getfile(sys.modules[name])).read_bytes())
    return digest.hexdigest()[:32]


def _references(value: Any, ours: Callable[[str], bool]) -> list[Any]:
    """Return a class's fields and methods, or a function's code and the values that it names."""
    if inspect.isclass(value):
        return [getattr(value, "_fields", ()), *filter(inspect.isfunction, vars(value).values())]
    codes, scopes = [value.__code__], [value.__globals__]
    for code in codes:
        codes += filter(inspect.iscode, code.co_consts)
    names = sorted({name for code in codes for name in code.co_names})
    found = [codes[0], value.__defaults__, *(c.cell_contents for c in value.__closure__ or ())]
    for scope in scopes:
        for item in (scope[name] for name in names if name in scope):
            if not (inspect.ismodule(item) and ours(item.__name__)):
                found.append(item)
            elif all(vars(item) is not known for known in scopes):
                scopes.append(vars(item))
    return found
