"""Keeps the values under `env` that may be secrets out of messages, logs and kept files."""

import json
import mmap
import os
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any
from urllib.parse import quote, quote_plus

from oracles import privacy
from oracles.outcome import Outcome
from oracles.spec import STDERR, STDOUT
from oracles.staged import all_files
from oracles.templates import PLACEHOLDER

_SECRET_NAME = re.compile(r"(?i)token|secret|passw|(pass|pwd?|pin|key)(_|$)|cred|auth")
_NUMBER = re.compile(r"[-+]?[\d.]+([eE][-+]?\d+)?")
_PASSWORD_IN = re.compile(r"(?i)://[^/:@\s]*:([^@\s]+)@|(?:bearer |token=|password=)([^\s;&]+)")
# A secret has at least 4 characters if its name suggests a secret, and otherwise at least 8.
LEAST_NAMED, LEAST_UNNAMED = 4, 8


def secrets_in(env: Mapping[str, str], public: str) -> tuple[str, ...]:
    """Return the values that may be secrets.

    A number, a path or a part of the text `public` counts only if its name suggests a secret.
    """
    found = set()
    for name, value in env.items():
        is_named = bool(_SECRET_NAME.search(name))
        for text in map(str.strip, PLACEHOLDER.split(value)[::2]):
            is_plain = (
                _NUMBER.fullmatch(text) or text.startswith(("/", "./", "~/")) or text in public
            )
            if len(text) >= (LEAST_NAMED if is_named else LEAST_UNNAMED) and (
                is_named or not is_plain
            ):
                parts = [*text.splitlines(), *map("".join, _PASSWORD_IN.findall(text))]
                found |= {text, *(part for part in parts if len(part) >= LEAST_NAMED)}
    return tuple(sorted(found))


@dataclass(frozen=True)
class Mask:
    """Each character of a secret becomes a star, so that the columns of a table stay in place."""

    secrets: tuple[str, ...]

    @cached_property
    def _pattern(self) -> str:
        forms = {
            form
            for text in self.secrets
            for form in (text, repr(text)[1:-1], json.dumps(text)[1:-1], quote(text, safe=""))
        } | set(map(quote_plus, self.secrets))
        # A short or numeric secret must stand alone, or it would garble the numbers that hold it.
        return "|".join(
            rf"(?<![\w.]){re.escape(form)}(?!\w|\.\d)"
            if len(form) < LEAST_UNNAMED or _NUMBER.fullmatch(form)
            else re.escape(form)
            for form in sorted(forms, key=len, reverse=True)
        )

    def over(self, value: Any) -> Any:
        """Return a text, or a structure that holds texts, with the secrets masked."""
        if isinstance(value, str) and self.secrets:
            return re.sub(self._pattern, lambda match: "*" * len(match[0]), value)
        if isinstance(value, dict):
            return {self.over(key): self.over(item) for key, item in value.items()}
        return list(map(self.over, value)) if isinstance(value, list) else value

    def over_outcome(self, outcome: Outcome) -> Outcome:
        names = ("message", "stderr", "extras", "origins", "unsafe") if self.secrets else ()
        return replace(outcome, **{name: self.over(getattr(outcome, name)) for name in names})

    def over_log(self, path: Path, start: int = 0) -> None:
        if spans := list(self._spans(path, start)):
            with suppress(OSError), path.open("r+b") as file:
                for first, end in spans:
                    file.seek(first)
                    file.write(b"*" * (end - first))

    def before_run(self, directory: Path) -> None:
        """Make the logs unreadable to other users until they have been masked."""
        for name in (STDOUT, STDERR) if self.secrets else ():
            (directory / name).touch(0o600)
            privacy.mark(directory, [STDOUT, STDERR])

    def after_run(self, directory: Path) -> None:
        """Mask the logs. The solver's other files stay whole, and become private if need be."""
        if not self.secrets or not directory.is_dir():
            return
        for log in filter(Path.is_file, (directory / STDOUT, directory / STDERR)):
            self.over_log(log)
            log.chmod(directory.stat().st_mode & 0o666)
        files = (name for name in all_files(directory) if not (directory / name).is_symlink())
        revealing = [name for name in files if any(self._spans(directory / name))]
        for name in revealing:
            privacy.restrict(directory / name, 0o700)
        privacy.mark(directory, revealing)

    def _spans(self, path: Path, start: int = 0) -> Iterable[tuple[int, int]]:
        if self.secrets and path.is_file() and path.stat().st_size > start:
            pattern = re.compile(os.fsencode(self._pattern))
            with path.open("rb") as file, mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ) as data:
                return [match.span() for match in pattern.finditer(data, start)]
        return []
