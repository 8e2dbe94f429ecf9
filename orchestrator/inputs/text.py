"""A user's file as bytes or as text, within a limit on its size."""

from pathlib import Path

from oracles.text import as_lines, decode
from orchestrator.errors import InputError


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        with path.open("rb") as file:
            too_large = path.stat().st_size > limit or len(data := file.read(limit + 1)) > limit
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}") from None
    if too_large:
        raise InputError(f"{path}: larger than the limit of {limit >> 20} MB")
    return data


def text_of(data: bytes) -> str:
    return as_lines(decode(data)[0]).rstrip("\x1a")  # DOS ended a file with that character.
