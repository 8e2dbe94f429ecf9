"""Records which inputs a Python oracle asks for, and which of the campaign's files it opens."""

import os
import sys
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from oracles.guarding import WRITING, Guard
from oracles.outcome import EVERY_INPUT

_BY_NAME = ["__getitem__", "__contains__", "get", "pop", "setdefault"]
_AS_A_WHOLE = ["__iter__", "__reversed__", "__len__", "__repr__", "__eq__", "__ne__", "__or__"]
_AS_A_WHOLE += ["__ror__", "keys", "values", "items", "copy", "popitem"]


class Inputs(dict[str, Any]):
    """A job's inputs, which note every name that is looked up, whether or not it is there."""

    def __init__(self, x: Mapping[str, Any], read: set[str]) -> None:
        super().__init__(x)
        self._read = read

    def __reduce_ex__(self, protocol: Any) -> tuple[type, tuple[Any]]:
        return dict, (dict(self),)


def _noting(name: str) -> Callable[..., Any]:
    def method(self: Inputs, *arguments: Any) -> Any:
        is_one = name in _BY_NAME and arguments and isinstance(arguments[0], str)
        self._read.add(arguments[0] if is_one else EVERY_INPUT)
        return getattr(dict, name)(self, *arguments)

    return method


for _name in [*_BY_NAME, *_AS_A_WHOLE]:
    setattr(Inputs, _name, _noting(_name))


class Recorder:
    """Its records last as long as the process, since an oracle may keep what it has once read."""

    def __init__(self, folder: Path, guard: Guard) -> None:
        self._guard = guard
        self._folder, self.read = os.path.join(os.path.realpath(folder), ""), set[str]()
        self._opened, self._written = set[str](), set[str]()
        self._installed = tuple(os.path.join(os.path.realpath(p), "") for p in {sys.prefix})
        sys.addaudithook(self._note)

    def opened(self) -> list[str]:
        """Return the paths, from the campaign's folder, of the files that it has only read."""
        return sorted(self._opened - self._written)

    def _note(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open":
            self._add(self._written if arguments[2] & WRITING else self._opened, arguments[:1])
        elif event in ("sqlite3.connect", "ctypes.dlopen"):
            self._add(self._opened, arguments[:1])
        elif event == "os.rename":
            self._add(self._written, arguments[:2])
        elif event in ("subprocess.Popen", "os.system"):
            words = arguments[1] if event == "subprocess.Popen" else arguments[:1]
            words = [os.fsdecode(w) for w in words if isinstance(w, str | bytes | os.PathLike)]
            self._add(self._opened, [*words, *(part for w in words for part in w.split())])

    def _add(self, found: set[str], names: Iterable[Any]) -> None:
        for name in (own for own in names if isinstance(own, str | bytes | os.PathLike)):
            if (path := self._in_folder(os.fsdecode(name))) is not None:
                found.add(path)

    def _in_folder(self, name: str) -> str | None:
        if name.endswith(".pyc") or "\0" in name:
            return None
        if mirrored := self._guard.name_of(name):
            is_file = os.path.isfile(self._folder + mirrored)
            return mirrored if is_file and self._guard.is_original(mirrored) else None
        for path in (os.path.abspath(name), os.path.realpath(name)):
            if path.startswith(self._folder) and not path.startswith(self._installed):
                return None if os.path.isdir(path) else path.removeprefix(self._folder)
        return None
