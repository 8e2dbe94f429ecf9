"""A campaign that is given as a Python mapping, which may hold functions and a DataFrame."""

import os
import re
from collections.abc import Mapping
from typing import Any

from orchestrator.campaign.schema.fields import FUNCTION, KeyPath
from orchestrator.errors import InputError
from orchestrator.inputs.yaml_reader import Document

FRAME = "the DataFrame"


class MappingDocument(Document):
    """A document whose data are what the same campaign would be in YAML.

    Functions and a DataFrame are kept apart from the data.
    """

    def __init__(self, given: Mapping[str, Any]) -> None:
        super().__init__("", "campaign")
        self.functions: dict[str, Any] = {}
        self.frame: list[list[Any]] | None = None
        self.data = self._plain(given, ())

    def error(self, path: KeyPath, message: str) -> InputError:
        return InputError(f"{'.'.join(map(str, path)) or self.source}: {message}")

    def _plain(self, value: Any, path: KeyPath) -> Any:
        if path == ("initial", "data") and hasattr(value, "columns"):
            self.frame = _rows(value)
            return FRAME
        if callable(value) and len(path) == 3 and path[::2] == ("oracles", "python"):
            self.functions[str(path[1])] = value
            name = getattr(getattr(value, "func", value), "__name__", type(value).__name__)
            return FUNCTION + re.sub(r"\W", "", name)
        value = value.tolist() if hasattr(value, "tolist") and not callable(value) else value
        if isinstance(value, Mapping):
            return {str(key): self._plain(item, (*path, str(key))) for key, item in value.items()}
        if isinstance(value, list | tuple | range):
            return [self._plain(item, (*path, index)) for index, item in enumerate(value)]
        if value is None or isinstance(value, bool | int | float | str):
            return value
        if isinstance(value, os.PathLike):
            return os.fspath(value)
        remedy = "only an oracle's python takes a function; elsewhere, write 'file.py:name'"
        raise self.error(path, f"a {type(value).__name__} cannot be stored with a run; {remedy}")


def _rows(frame: Any) -> list[list[Any]]:
    """Return a DataFrame's rows, heading first, joining the parts of Optuna's `multi_index`."""
    frame = frame.reset_index() if any(frame.index.names) else frame
    parts = (name if isinstance(name, tuple) else [name] for name in frame.columns)
    heading = ["_".join(str(part) for part in own if part != "") for own in parts]
    return [heading, *frame.astype(object).where(frame.notna(), None).to_numpy().tolist()]
