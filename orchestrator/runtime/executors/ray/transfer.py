"""Moves an artifact between the driver's disk and a worker's, a piece at a time."""

import json
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import ray

from oracles.passing import FILES, LIST

PIECE_BYTES = 4 << 20


def read_piece(artifact: Path, name: str, offset: int) -> bytes:
    with (artifact / name).open("rb") as file:
        file.seek(offset)
        return file.read(PIECE_BYTES)


def write_piece(artifact: Path, name: str, offset: int, piece: bytes) -> None:
    (artifact / name).parent.mkdir(parents=True, exist_ok=True)
    if not offset:
        (artifact / name).unlink(missing_ok=True)
    with (artifact / name).open("ab") as file:
        file.write(piece)


def push(artifacts: list[Path], worker: Any) -> None:
    """A worker keeps its last job's artifacts, so a design's next case seldom needs them again."""
    for artifact in ray.get(worker.lacking.remote(artifacts)):
        _copy(partial(read_piece, artifact), partial(_ask, worker.write_piece, artifact))


def pull(artifacts: list[Path], worker: Any) -> None:
    for artifact in artifacts:
        _copy(partial(_ask, worker.read_piece, artifact), partial(write_piece, artifact))


def _ask(method: Any, *arguments: Any) -> Any:
    return ray.get(method.remote(*arguments))


def _copy(read: Callable[[str, int], bytes], write: Callable[[str, int, bytes], None]) -> None:
    listing = b""
    while piece := read(LIST, len(listing)):
        listing += piece
    for name, (size, _) in json.loads(listing).items():
        for offset in range(0, size or 1, PIECE_BYTES):
            write(f"{FILES}/{name}", offset, read(f"{FILES}/{name}", offset))
    write(LIST, 0, listing)
