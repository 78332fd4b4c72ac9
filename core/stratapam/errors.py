"""The errors and the warnings that the library raises."""

import importlib
from types import ModuleType


class InputError(ValueError):
    """An argument that cannot be used. The message names it, its value and what is allowed."""


class LimitError(InputError):
    """A request past a stated limit, refused before anything large is allocated."""


class FormatError(InputError):
    """A file that is damaged, ambiguous or of no known kind."""


class StratapamWarning(UserWarning):
    """Something that makes a result less trustworthy, but not impossible."""


class WindowWarning(StratapamWarning):
    """A warning about one window, which is also among its `Pam.warnings`."""


def optional(module: str, extra: str) -> ModuleType:
    """Import a library that only some users need, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"this needs {module.partition('.')[0]}, from the extra '{extra}': "
            f'run pip install ".[{extra}]" in a checkout of stratapam'
        ) from error
