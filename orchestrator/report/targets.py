"""Atomic writing of a report or a bundle, which may replace only an earlier report or bundle."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from oracles import privacy
from orchestrator.errors import InputError
from orchestrator.store.database import FILE_NAME
from orchestrator.store.ownership import is_reserved


@contextmanager
def replacing(file: Path, is_ours: Callable[[Path], bool], run: Path | None) -> Iterator[Path]:
    """Yield the path of a draft, which replaces `file` on leaving.

    The draft's permissions are no wider than those of the run's database.
    """
    if is_reserved(file):
        raise InputError(f"{file} belongs to a run, and was left as it is; name another file")
    is_empty = file.is_dir() or not (file.exists() and file.stat().st_size)
    if file.is_char_device() or not (is_empty or is_ours(file)):
        raise InputError(f"{file} is not one that we wrote; remove it, or name another file")
    draft = file.parent / f".draft-{os.getpid()}-{file.name[-100:]}"
    try:
        draft.touch(0o666 & (privacy.permitted(run / FILE_NAME, beside=file) if run else 0o777))
        yield draft
        draft.replace(file)
    finally:
        with suppress(OSError):
            draft.unlink()
