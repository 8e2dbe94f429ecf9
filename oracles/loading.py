"""Imports the user's code, in a process that has been started for it."""

import importlib
import importlib.util
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from oracles.frozen import Frozen


class _FrozenLoader(SourceFileLoader):
    """Runs a module's frozen text under its own path, so that it finds the files beside it."""

    def __init__(self, name: str, path: str, copy: Path) -> None:
        super().__init__(name, path)
        self._copy = copy

    def get_code(self, fullname: str) -> CodeType:
        return compile(self._copy.read_bytes(), self.path, "exec", dont_inherit=True)


class _FrozenFinder:
    def __init__(self, folder: Path, frozen: Frozen | None) -> None:
        self._folder, self._frozen = folder, frozen

    def loader(self, name: str, path: Path) -> _FrozenLoader:
        copy = self._frozen.source(self._folder, path) if self._frozen else path
        return _FrozenLoader(name, str(path), copy)

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        """Find a module. The user's modules are loaded from source, so that the read is seen."""
        spec = PathFinder.find_spec(name, path, target)
        if spec and spec.origin and spec.origin.endswith(".py"):
            origin, loader = Path(spec.origin), self.loader(name, Path(spec.origin))
            is_users = origin.is_relative_to(self._folder) and "-packages" not in spec.origin
            spec.loader = loader if is_users or loader._copy != origin else spec.loader
        return spec


def load(folder: Path, source: str, attribute: str, frozen: Frozen | None = None) -> Any:
    """Return an attribute of a module, which `source` gives by its name or its path."""
    # All that this process needs of our package is loaded, so the name is free for the user's.
    for name in [name for name in sys.modules if name.partition(".")[0] == "oracles"]:
        if (folder / "oracles.py").exists() or (folder / "oracles/__init__.py").exists():
            del sys.modules[name]
    finder = _FrozenFinder(folder, frozen)
    sys.meta_path.insert(sys.meta_path.index(PathFinder), finder)
    if not source.endswith(".py"):
        sys.path.insert(0, str(folder))
        return getattr(importlib.import_module(source), attribute)
    path = folder / source
    sys.path[:0] = [str(path.parent), str(folder)]
    # The user's file may well be called oracles.py.
    name = f"user_{path.stem}" if path.stem in sys.modules else path.stem
    loader = finder.loader(name, path)
    module_spec = importlib.util.spec_from_file_location(name, path, loader=loader)
    assert module_spec
    module = sys.modules[name] = importlib.util.module_from_spec(module_spec)
    loader.exec_module(module)
    return getattr(module, attribute)
