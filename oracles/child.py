"""Runs one of this package's modules: `python -P child.py MODULE ARGUMENT...`.

With `python -m`, a user's oracles.py on PYTHONPATH would be taken for this package.
"""

import importlib.util
import os
import runpy
import sys

if __name__ == "__main__":
    sys.path.insert(0, os.path.dirname(os.path.dirname(__file__)))
    import oracles  # noqa: F401

    # A host that has only Ray gets cloudpickle beside our package, and psutil from inside Ray.
    sys.path.append(sys.path.pop(0))
    if not importlib.util.find_spec("psutil") and (ray := importlib.util.find_spec("ray")):
        sys.path.append(os.path.join(os.path.dirname(str(ray.origin)), "thirdparty_files"))
    del sys.argv[0]
    runpy.run_module(f"oracles.{sys.argv[0]}", run_name="__main__")
