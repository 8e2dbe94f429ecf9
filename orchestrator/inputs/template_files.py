"""An oracle's templates, and where its inputs go in an attempt's directory."""

import os
from pathlib import Path, PurePosixPath

from orchestrator.campaign.schema import limits
from orchestrator.campaign.schema.oracle import Oracle
from orchestrator.inputs.text import read_bytes


def place_of(source: str) -> str:
    """Return an input's path in the attempt's directory.

    An input keeps its relative path, but an input from outside the campaign's folder keeps only its
    name.
    """
    path = PurePosixPath(os.path.normpath(source))
    return path.name if path.is_absolute() or ".." in path.parts else str(path)


def read_template(folder: Path, source: str) -> bytes:
    return read_bytes(folder / source, limits.TEMPLATE_BYTES)


def template_files(folder: Path, source: str) -> dict[str, str]:
    """Return the file, or each file in the folder, by its path in the attempt's directory."""
    root = folder / source
    if not root.is_dir() or folder.is_relative_to(root.resolve()):
        return {place_of(source): source}
    inner = sorted(path.relative_to(root) for path in root.rglob("*") if path.is_file())
    return {f"{place_of(source)}/{name}": os.path.join(source, name) for name in inner}


def templates_of(folder: Path, oracle: Oracle) -> dict[str, str]:
    found = (template_files(folder, source) for source in oracle.templates)
    return {place: file for files in found for place, file in files.items()}
