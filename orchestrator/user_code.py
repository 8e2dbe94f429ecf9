"""Calls to a user's function that steers the search.

The function runs in the driver, and any error that it causes is reported under its name.
"""

import importlib
import os
import sys
import sysconfig
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

from orchestrator.errors import CampaignError

_LIBRARIES = ("<", os.path.dirname(__file__), *map(sysconfig.get_path, ("stdlib", "purelib")))


class WrongAnswer(Exception):
    """The user's function returned a value that does not meet its contract."""


class UserFunction:
    """The user's function is loaded on its first call, and again after an error or a file edit."""

    def __init__(self, name: str, folder: Path) -> None:
        """Locate the function from `name`, which is file.py:function or package.module:function."""
        self.name = name
        self._source, _, self._attribute = name.rpartition(":")
        self._folder, self._path = folder, folder / self._source
        self._loaded: tuple[bytes, Callable[..., Any]] | None = None

    def __call__(self, *arguments: Any) -> Any:
        code = self._path.read_bytes() if self._source.endswith(".py") else b""
        loaded, self._loaded = self._loaded, None
        function = loaded[1] if loaded and loaded[0] == code else self._load(code)
        answer = function(*arguments)
        self._loaded = code, function
        return answer

    def _load(self, code: bytes) -> Callable[..., Any]:
        path, known = list(sys.path), set(sys.modules)
        sys.path[:0] = [str(self._path.parent), str(self._folder)]
        try:
            if not self._source.endswith(".py"):
                return getattr(importlib.import_module(self._source), self._attribute)
            module = ModuleType(f"user_code_{self._path.stem}")
            module.__file__, sys.modules[module.__name__] = str(self._path), module
            known.add(module.__name__)
            exec(compile(code, self._path, "exec"), vars(module))
            return getattr(module, self._attribute)
        finally:
            sys.path[:] = path
            # Forget the helper modules beside the file, so that the next load sees their edits too.
            for name in set(sys.modules) - known:
                if Path(vars(sys.modules[name]).get("__file__") or "/").parent == self._path.parent:
                    del sys.modules[name]


@contextmanager
def blamed_on(culprit: str, hint: str = "") -> Iterator[None]:
    """Turn any exception into a CampaignError that names the failing line of the user's code."""
    try:
        yield
    except (Exception, SystemExit) as error:
        is_answer = isinstance(error, WrongAnswer)
        cause = str(error) if is_answer else f"{type(error).__name__}: {error}"
        frames = traceback.extract_tb(error.__traceback__)
        places = [
            f" at {os.path.basename(frame.filename)}:{frame.lineno}"
            for frame in frames
            if not frame.filename.startswith(_LIBRARIES)
        ]
        raise CampaignError(
            f"{culprit} failed{''.join(places[-1:])}: {cause:.600}{hint}\n"
            "No result is lost. Mend it, and run or ask again."
        ) from error
