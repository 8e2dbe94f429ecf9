"""The one place where a user's file becomes text."""

import json
from pathlib import Path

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


def decode(data: bytes, path: Path, legacy: str | None = None) -> str:
    """UTF-8, -16 or -32, with or without a byte-order mark; else the legacy code page, if given."""
    try:
        text = data.decode(json.detect_encoding(data))
    except UnicodeDecodeError as error:
        if legacy is None:
            line = data.count(b"\n", 0, error.start) + 1
            raise InputError(
                f"{path}:{line}: byte {data[error.start]:#x} is not UTF-8; save the file as UTF-8"
            ) from None
        text = data.decode(legacy, errors="replace")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
