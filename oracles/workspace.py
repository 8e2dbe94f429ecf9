"""The working directory of a Python oracle, which becomes each attempt's directory in turn.

It is one directory that is renamed, so that a solver which the oracle keeps alive moves with it.
It mirrors the campaign's folder, and only what has changed is copied again.
"""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from oracles import mirror, privacy
from oracles.staged import version

# A campaign's folder has these too if it is its own run directory.
_OF_A_RUN = {"campaign.db", "jobs", "workers", "outbox", "passed", "versions", "log.jsonl"}


class Workspace:
    def __init__(self, path: Path, folder: Path) -> None:
        self.path, self._folder = path, folder
        self._lasting: set[str] = set()  # The oracle made these entries while it was being built.
        self._shown: dict[str, list[int] | None] = {}  # This maps each copied file to its version.

    def open(self) -> None:
        self.close()
        self.path.mkdir(parents=True)
        self._lasting, self._shown = set(), {}
        self._mirror_the_folder()

    def note_what_lasts(self) -> None:
        self._lasting = set(self._news())

    def close(self) -> None:
        _remove(self.path)

    @contextmanager
    def as_directory(self, directory: Path) -> Iterator[None]:
        """Move the workspace to `directory` for one attempt, merging in what `directory` holds.

        Afterwards `directory` holds only the attempt's own files.
        """
        self._mirror_the_folder()
        if directory.exists():
            _merge(directory, self.path)
        directory.parent.mkdir(parents=True, exist_ok=True)
        self.path.rename(directory)
        self.path.symlink_to(directory)  # The oracle may have kept paths that lead through it.
        try:
            yield
        finally:
            self.path.unlink()
            directory.rename(self.path)
        for name in self._news():
            directory.mkdir(exist_ok=True)
            (self.path / name).rename(directory / name)
            mirror.relink(directory / name, self._folder / name)
            self._shown.pop(name, None)

    def _news(self) -> list[str]:
        """Return the entries that have been written since the folder was mirrored."""
        return [
            name
            for name in set(os.listdir(self.path)) - self._lasting - {privacy.LIST}
            if not self._is_as_shown(name)
        ]

    def _is_as_shown(self, name: str) -> bool:
        if copied := self._shown.get(name):
            return version(self.path / name) == copied
        return name in self._shown and mirror.is_mirrored(self.path / name, self._folder / name)

    def _mirror_the_folder(self) -> None:
        names = set(os.listdir(self._folder)) - {mirror.CACHE, privacy.LIST} - self._lasting
        names -= _OF_A_RUN if "campaign.db" in names else set()
        for name in list(self._shown.keys() - self._lasting):
            if name not in names or not mirror.is_mirrored(self.path / name, self._folder / name):
                _remove(self.path / name)
                del self._shown[name]
        if missing := names - self._shown.keys():
            for name in missing:
                os.symlink(self._folder / name, self.path / name)
            mirror.copy_in(self.path / name for name in missing)
            for place in (self.path / name for name in missing):
                self._shown[place.name] = None if place.is_symlink() else version(place)
            # If the worker is killed, its attempt's directory keeps these marks.
            privacy.mark(self.path, names)


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, ignore_errors=True)
    else:
        with suppress(FileNotFoundError):
            path.unlink()


def _merge(source: Path, target: Path) -> None:
    mirror.make_writable(target.parent, target.name, keeps_content=False)
    if source.is_dir() and target.is_dir():
        for name in os.listdir(source):
            _merge(source / name, target / name)
        source.rmdir()
    else:
        os.replace(source, target)
