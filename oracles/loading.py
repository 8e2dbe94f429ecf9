"""Imports the user's code, in a process that has been started for it."""

import importlib
import importlib.util
import sys
from pathlib import Path
from typing import Any


def load(folder: Path, source: str, attribute: str) -> Any:
    """`source` is a module's name, or a .py path from the folder."""
    # All that this process needs of our package is loaded, so the name is free for the user's.
    for name in [name for name in sys.modules if name.partition(".")[0] == "oracles"]:
        if (folder / "oracles.py").exists() or (folder / "oracles/__init__.py").exists():
            del sys.modules[name]
    if not source.endswith(".py"):
        sys.path.insert(0, str(folder))
        return getattr(importlib.import_module(source), attribute)
    path = folder / source
    sys.path[:0] = [str(path.parent), str(folder)]
    # The user's file may well be called oracles.py.
    name = f"user_{path.stem}" if path.stem in sys.modules else path.stem
    module_spec = importlib.util.spec_from_file_location(name, path)
    assert module_spec and module_spec.loader
    module = sys.modules[name] = importlib.util.module_from_spec(module_spec)
    module_spec.loader.exec_module(module)
    return getattr(module, attribute)
