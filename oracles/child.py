"""Runs one of this package's modules: `python -P child.py MODULE ARGUMENT...`.

With `python -m`, a user's oracles.py on PYTHONPATH would be taken for this package.
"""

import os
import runpy
import sys

if __name__ == "__main__":
    sys.path.insert(0, os.path.dirname(os.path.dirname(__file__)))
    import oracles  # noqa: F401

    del sys.path[0], sys.argv[0]
    runpy.run_module(f"oracles.{sys.argv[0]}", run_name="__main__")
