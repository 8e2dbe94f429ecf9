"""Watches what a Python oracle does in its directory, which mirrors the user's own files."""

import os
import re
import sys
import threading
from pathlib import Path
from typing import Any

from oracles import mirror
from oracles.spec import PythonSpec

LOG = re.compile(r"log(\..*)?|std(out|err).*|.*[._-](log|err|msg|sta)(\.txt)?")
WRITING = os.O_WRONLY | os.O_RDWR
STARTS = ("subprocess.Popen", "os.system", "os.posix_spawn")
_CHANGES = {"os.truncate", "os.chmod", "os.utime", "os.chdir", "shutil.rmtree", "sqlite3.connect"}
_CHANGES_OF_PARENT = {"os.remove", "os.rename", "os.mkdir", "os.rmdir", "os.link", "os.symlink"}


class Guard:
    """Keeps the oracle from writing through a link, and from taking an old file for a result."""

    def __init__(self, spec: PythonSpec) -> None:
        self._spec, self._home = spec, os.getcwd()
        self._inside = threading.local()
        self.begin(self._home)
        sys.addaudithook(self._note)

    def begin(self, directory: str) -> None:
        self._directory, self._has_started, self._has_news = directory, False, False
        self._known, self._old = set[str](), list[str]()

    def name_of(self, path: Any) -> str | None:
        """Return a path relative to the attempt's directory, or None if it lies outside."""
        if isinstance(path, str | bytes | os.PathLike):
            full = os.path.abspath(os.fsdecode(path))
            for root in (self._directory + os.sep, self._home + os.sep):
                if full.startswith(root):
                    return full.removeprefix(root)
        return None

    def is_users_call(self) -> bool:
        """Return whether the current event comes from the oracle, and not from this guard."""
        return not vars(self._inside)

    def is_original(self, name: str) -> bool:
        return mirror.is_unchanged(Path(self._directory, name), self._spec.folder / name)

    def complaint(self) -> str:
        """Return a complaint if the oracle ran a program and then read only older files."""
        if self._has_news or not self._old:
            return ""
        return (
            f"it ran a program, and then read {self._old[0]}, which the program did not write; "
            "if that file is data and no old result, list it under files"
        )

    def _note(self, event: str, arguments: tuple[Any, ...]) -> None:
        is_change = event in _CHANGES or event in _CHANGES_OF_PARENT
        if not (is_change or event == "open" or event in STARTS) or not self.is_users_call():
            return
        self._inside.is_busy = True  # What this method does to files raises events too.
        try:
            names = list(filter(None, map(self.name_of, arguments[: 1 + is_change])))
            if event in STARTS:
                self._has_started = True
            elif is_change or arguments[2] & WRITING:
                for name in names:
                    path = os.path.dirname(name) if event in _CHANGES_OF_PARENT else name
                    is_emptied = event == "open" and arguments[2] & os.O_TRUNC
                    mirror.make_writable(Path(self._directory), path, not is_emptied)
            elif names and not names[0].endswith((".py", ".pyc")):
                self._note_reading(names[0])
        finally:
            del self._inside.is_busy

    def _note_reading(self, name: str) -> None:
        is_listed = any(Path(name).is_relative_to(listed) for listed in self._spec.files)
        if LOG.fullmatch(os.path.basename(name)) and not self.is_original(name):
            return  # A program writes its log even when it writes no result.
        if not self._has_started:
            self._known.add(name)
        elif not self.is_original(name):
            self._has_news |= os.path.isfile(os.path.join(self._directory, name))
        elif not is_listed and name not in self._known:
            self._old.append(name)
