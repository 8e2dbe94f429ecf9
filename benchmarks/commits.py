"""The commits whose code a benchmark measures."""

import subprocess
import tarfile
from functools import cache
from io import BytesIO
from pathlib import Path

ROOT = Path(__file__).parent.parent
PRODUCT = ["orchestrator", "oracles"]


def _git(*arguments):
    done = subprocess.run(["git", "-C", ROOT, *arguments], capture_output=True)
    if done.returncode:
        raise SystemExit(f"git {' '.join(arguments)}: {done.stderr.decode().strip()}")
    return done.stdout


@cache
def measured_commit():
    """Return the last commit that changed the product, which must have no uncommitted change."""
    if _git("status", "--porcelain", "--", *PRODUCT):
        raise SystemExit("a table names the commit that it measures, so commit your changes first")
    return _git("log", "-1", "--format=%h", "--", *PRODUCT).decode().strip()


def unpack(commit, folder):
    """Put the product's packages into a folder, as they were at a commit."""
    with tarfile.open(fileobj=BytesIO(_git("archive", commit, *PRODUCT))) as archive:
        archive.extractall(folder, filter="data")
