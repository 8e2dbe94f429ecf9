"""Shows the user's files in an attempt's directory, so that the attempt cannot change them."""

import os
import shutil
import stat
from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

MAX_COPIED_FILE, MAX_COPIED_BYTES, MAX_ENTRIES = 16 << 20, 32 << 20, 500
CACHE = "__pycache__"
# A folder with one of these entries holds a run, a repository or installed packages.
_NOT_DATA = ("campaign.db", "HEAD", "pyvenv.cfg", "conda-meta")


def copy_in(links: Iterable[Path]) -> None:
    """Replace these links by copies, nearest and smallest first, as far as the limits allow."""
    waiting, room, entries = deque(sorted(links, key=_size)), MAX_COPIED_BYTES, MAX_ENTRIES
    while waiting and entries > 0:
        link, entries = waiting.popleft(), entries - 1
        if os.path.isdir(link):
            if _is_data(link) and len(os.listdir(link)) <= entries - len(waiting):
                waiting += sorted(replace_link(link), key=_size)
        elif os.path.isfile(link) and (size := _size(link)) <= min(room, MAX_COPIED_FILE):
            room -= size
            replace_link(link)


def _is_data(link: Path) -> bool:
    """Return whether a link leads to the user's data, and not to a folder that attempts run in."""
    holds_attempt = link.parent.resolve().is_relative_to(link.resolve())
    is_other = link.name == CACHE or any(os.path.exists(link / name) for name in _NOT_DATA)
    return os.access(link, os.R_OK) and not (holds_attempt or is_other)


def replace_link(link: Path) -> list[Path]:
    """Turn a link to a file into a copy, and a link to a folder into a folder of links.

    Return the new links.
    """
    original = link.resolve()
    if not original.is_dir():
        if os.access(original, os.R_OK):
            link.unlink()
            shutil.copy2(original, link)
        return []
    names = set(os.listdir(original)) - {CACHE}
    link.unlink()
    link.mkdir(original.stat().st_mode & 0o777 | 0o700)
    for name in names:
        (link / name).symlink_to(original / name)
    return [link / name for name in names]


def make_writable(root: Path, name: str, keeps_content: bool = True) -> None:
    """Replace each link on the way from `root` to a file, so that writing to it stays inside."""
    path = root
    for part in Path(name).parts:
        if (path := path / part).is_symlink():
            if path.is_dir() or (keeps_content and path.is_file()):
                replace_link(path)
            else:
                path.unlink()


def is_mirrored(place: Path | str, original: Path | str) -> bool:
    """Return whether a place holds only links and unchanged copies of the original."""
    with suppress(OSError):
        ours = os.lstat(place)
        if stat.S_ISDIR(ours.st_mode):
            names = set(os.listdir(place)) - {CACHE}
            return names == set(os.listdir(original)) - {CACHE} and all(
                is_mirrored(os.path.join(place, n), os.path.join(original, n)) for n in names
            )
        return stat.S_ISLNK(ours.st_mode) or is_unchanged(place, original)
    return False


def relink(place: Path, original: Path) -> None:
    """Turn the unchanged copies of an original back into links, so that they take no room."""
    with suppress(OSError):
        if place.is_symlink():
            return
        if place.is_dir():
            for name in os.listdir(place):
                relink(place / name, original / name)
        elif is_unchanged(place, original):
            place.unlink()
            place.symlink_to(original.resolve())


def remove(directory: Path, folder: Path) -> None:
    """Delete from a directory all that only mirrors the folder."""
    relink(directory, folder)
    for parent, folders, files in os.walk(directory):
        for link in filter(Path.is_symlink, (Path(parent, name) for name in [*folders, *files])):
            link.unlink()


def is_unchanged(place: Path | str, original: Path | str) -> bool:
    with suppress(OSError):
        ours, theirs = os.stat(place), os.stat(original)
        return (ours.st_mtime_ns, ours.st_size) == (theirs.st_mtime_ns, theirs.st_size)
    return False


def _size(path: Path) -> int:
    return path.stat().st_size if os.path.isfile(path) else 0
