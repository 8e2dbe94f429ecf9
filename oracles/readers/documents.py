"""Values in JSON files."""

import json
import re
from pathlib import Path
from typing import Any

from oracles.text import read_whole


def read_json(path: Path) -> Any:
    """Parse the whole file as JSON, or else its last line, which lets a program log before it."""
    text = read_whole(path).strip()
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        last_line = text.rpartition("\n")[2]
        try:
            if last_line.startswith("{"):
                return json.loads(last_line)
        except (ValueError, RecursionError):
            pass
        raise ValueError(f"{path.name} is not JSON: {error}") from None


def keys_of(path: str) -> list[str]:
    parts = re.findall(r"""\[["'](.*?)["']\]|([^.\[\]]+)""", path.removeprefix("$"))
    return [quoted or plain for quoted, plain in parts]


def follow(document: Any, path: str) -> Any:
    for key in keys_of(path):
        try:
            document = document[int(key) if isinstance(document, list) else key]
        except (LookupError, TypeError, ValueError):
            raise ValueError(f"the JSON has no {key!r} on the path {path}") from None
    return document


def line_of(path: Path, keys: list[str], value: float) -> tuple[int, str]:
    """Return the number and text of the line where the value first appears after its keys."""
    text, position = read_whole(path), 0
    for key in keys:
        spellings = (json.dumps(key, ensure_ascii=escaped) for escaped in (True, False))
        position = max(position, *(text.find(spelling, position) for spelling in spellings))
    for match in re.compile(r"-?\d+(\.\d+)?([eE][+-]?\d+)?").finditer(text, position):
        if float(match[0]) == value:
            position = match.start()
            break
    line = text.count("\n", 0, position)
    return line + 1, text.split("\n")[line]
