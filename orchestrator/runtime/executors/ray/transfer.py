"""Moves files between the driver's disk and a worker's, a piece at a time."""

import json
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from oracles.attempt import Attempt
from oracles.delivery import Delivery
from oracles.passing import FILES, LIST, PIECE_BYTES, read_piece, write_piece

Ask = Callable[..., Any]  # This calls a method on a worker, or on its host, and waits.


def push(artifacts: list[Path], ask: Ask) -> None:
    """Send a worker the artifacts that it lacks.

    A worker keeps its last job's artifacts, so a design's next case seldom needs them again.
    """
    for artifact in ask("lacking", artifacts):
        _copy(partial(read_piece, artifact), partial(ask, "write_piece", artifact))


def pull(delivery: Delivery, attempt: Attempt, read: Callable[[str, str, int], bytes]) -> None:
    """Put all that an attempt has left on its host into the run directory."""
    delivery.unpack()
    for name in delivery.artifacts:
        _copy(partial(read, name), partial(write_piece, attempt.artifact.with_name(name)))


def _copy(read: Callable[[str, int], bytes], write: Callable[[str, int, bytes], None]) -> None:
    listing = b""
    while piece := read(LIST, len(listing)):
        listing += piece
    for name, (size, _) in json.loads(listing).items():
        for offset in range(0, size or 1, PIECE_BYTES):
            write(f"{FILES}/{name}", offset, read(f"{FILES}/{name}", offset))
    write(LIST, 0, listing)
