"""Fingerprints of the product's code. Each kept result has the one that it was made with."""

import ast
import hashlib
from functools import cache
from pathlib import Path

ROOT = Path(__file__).parent.parent
DECIDING = tuple(f"orchestrator/{name}" for name in ("model", "strategy", "planning", "tuning.py"))
ORCHESTRATING = ("orchestrator/planning", "orchestrator/runtime", "orchestrator/store", "oracles")
RUNNING = tuple(dict.fromkeys(DECIDING + ORCHESTRATING))
SHOWING = ("orchestrator/report", "orchestrator/watch")
READING = ("oracles",)


@cache
def fingerprint(paths, root=ROOT):
    """Of these files and folders. Comments, docstrings and the layout of Python do not count."""
    digest = hashlib.sha256()
    for path in map(root.joinpath, paths):
        for file in [path] if path.is_file() else sorted(path.rglob("*")):
            if file.suffix == ".py":
                digest.update(_without_prose(file.read_text()).encode())
            elif file.suffix in (".js", ".j2", ".css", ".sql"):
                digest.update(file.read_bytes())
    return digest.hexdigest()[:8]


def _without_prose(source):
    tree = ast.parse(source)
    for node in ast.walk(tree):
        if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
            node.value.value = ""
    return ast.unparse(tree)
