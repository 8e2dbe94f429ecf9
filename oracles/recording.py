"""Records which inputs a Python oracle asks for, and which of the campaign's files it opens."""

import os
import re
import sys
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from importlib.util import source_from_cache
from pathlib import Path
from typing import Any

from oracles.guarding import WRITING, Guard
from oracles.outcome import EVERY_INPUT

_SCRIPTS = (".sh", ".py", ".awk", ".pl", ".rb", ".jl", ".m", ".R", ".tcl")
_WORD, _WRITTEN_TO = re.compile(r"[\w./-]+"), re.compile(r">\s*\S+")
_COMPILED = re.compile(r"/__pycache__/[^/.]+\.[^/.]+\.pyc$")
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
    """Records an oracle's reads for its process's whole life, since the oracle may cache them."""

    def __init__(self, folder: Path, guard: Guard) -> None:
        self._guard = guard
        self._folder, self.read = os.path.join(os.path.realpath(folder), ""), set[str]()
        self._opened, self._written = set[str](), set[str]()
        self._installed = tuple(os.path.join(os.path.realpath(p), "") for p in {sys.prefix})
        self._installed += (os.path.dirname(__file__) + os.sep, sys.base_prefix + os.sep)
        # Folders beside the campaign's belong to its project, unless they are everyone's.
        parent = Path(self._folder).parent
        is_project = len(parent.parts) > 2 and not parent.stat().st_mode & 0o002
        self._parent = os.path.join(parent, "") if is_project else self._folder
        sys.addaudithook(self._note)

    def opened(self) -> list[str]:
        """Return the files that the oracle has read and not written, relative to the campaign."""
        return sorted(self._opened - self._written)

    def _note(self, event: str, arguments: tuple[Any, ...]) -> None:
        if not self._guard.is_users_call():
            return
        if event == "open":
            self._add(self._written if arguments[2] & WRITING else self._opened, arguments[:1])
        elif event in ("sqlite3.connect", "ctypes.dlopen"):
            self._add(self._opened, arguments[:1])
        elif event == "os.rename":
            self._add(self._written, arguments[:2])
        elif event in ("subprocess.Popen", "os.system"):
            words = arguments[1] if event == "subprocess.Popen" else arguments[:1]
            words = [os.fsdecode(w) for w in words if isinstance(w, str | bytes | os.PathLike)]
            self._add_named([*words, *(part for word in words for part in word.split())])
        elif event in ("os.listdir", "os.scandir"):
            name = self._guard.name_of(arguments[0])
            self._opened |= {name} if name and os.path.isdir(self._folder + name) else set()

    def _add_named(self, words: list[str]) -> None:
        """Note the files that a program's arguments name, and those that its scripts name."""
        before = set(self._opened)
        self._add(self._opened, words)
        for path in (self._folder + name for name in self._opened - before):
            with suppress(OSError), open(path, "rb") as file:
                if path.endswith(_SCRIPTS) or file.read(2) == b"#!":
                    text = _WRITTEN_TO.sub("", os.fsdecode(file.read(1 << 18)))
                    self._add_named([w for w in set(_WORD.findall(text)) if os.path.isfile(w)])

    def _add(self, found: set[str], names: Iterable[Any]) -> None:
        for name in (own for own in names if isinstance(own, str | bytes | os.PathLike)):
            if (path := self._in_folder(os.fsdecode(name))) is not None:
                found.add(path)

    def _in_folder(self, name: str) -> str | None:
        if "\0" in name or (name.endswith(".pyc") and not os.path.exists(name)):
            return None
        name = source_from_cache(name) if _COMPILED.search(name) else name
        if mirrored := self._guard.name_of(name):
            is_file = os.path.isfile(self._folder + mirrored)
            return mirrored if is_file and self._guard.is_original(mirrored) else None
        for path in (os.path.abspath(name), os.path.realpath(name)):
            is_near = path.startswith(self._parent) and "/." not in path[len(self._parent) - 1 :]
            if (path.startswith(self._folder) or is_near) and not path.startswith(self._installed):
                return None if os.path.isdir(path) else os.path.relpath(path, self._folder)
        return None
