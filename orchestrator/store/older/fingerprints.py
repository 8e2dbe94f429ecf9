"""Recognises an oracle by the fingerprints of formats 2 and 3, so that an upgrade is no edit."""

import hashlib
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

from oracles import templates
from oracles.outcome import Status
from oracles.spec import PARAMETERS
from oracles.text import decode
from orchestrator.campaign.definition import Campaign
from orchestrator.campaign.evaluations.records import History
from orchestrator.inputs.functions import own_module
from orchestrator.inputs.sources import ENV, FUNCTION, Sources, declared_files
from orchestrator.inputs.template_files import place_of, templates_of

HASHED_BYTES = 64 << 20
DEEPEST = 8
COPYING_SECONDS = 1.0  # Files that were copied together differ in their times by less than this.
_OTHER = "as it was before"


def edition_of(parts: Mapping[str, str]) -> str:
    kept = sorted(item for item in parts.items() if item[0] != "its fail_on")
    return _hashed(repr(kept).encode())


def recognised(
    known: dict[str, Any], run: Path, before: History, campaign: Campaign, name: str, now: Sources
) -> dict[str, Any]:
    """Return a version's record in today's terms, as far as it agrees with today's oracle."""
    if not (older := known.get("older")):
        return known
    parts, today = dict(known["parts"]), _old_parts(before.campaign, campaign, name)
    if "parts" not in older or not parts:  # Only the fingerprint of the whole is known.
        is_same = edition_of(today) == older["edition"]
        return {"parts": now.parts, "watched": now.watched} if is_same else known

    def is_unchanged(part: str) -> bool:
        if older["parts"] and part in today:
            return bool(older["parts"].get(part) == today[part])
        if part in (ENV, FUNCTION):
            return True
        # The older format kept no fingerprint of this file, so other evidence must do.
        agrees = _agrees_with_kept_copy(run, before, campaign, name, part)
        with suppress(OSError):
            edited = (campaign.folder / part).stat().st_mtime
            return edited <= older["last_written"] + COPYING_SECONDS if agrees is None else agrees
        return True

    parts = {part: value for part, value in parts.items() if part in now.settings}
    gone = (older["parts"] or {}).keys() - today.keys() - {"its fail_on"}
    parts |= dict.fromkeys(gone - now.settings.keys(), _OTHER)
    for part in now.parts.keys() - now.settings.keys():
        parts[part] = now.parts[part] if is_unchanged(part) else _OTHER
    watched = {path: own if is_unchanged(path) else _OTHER for path, own in now.watched.items()}
    is_open = _OTHER in [*parts.values(), *watched.values()]
    return {"parts": parts, "watched": watched} | ({"older": older} if is_open else {})


def _agrees_with_kept_copy(
    run: Path, before: History, campaign: Campaign, name: str, file: str
) -> bool | None:
    """Return whether a file equals its copy in the last kept directory, or None without a copy."""
    done = (a for a in reversed(before.attempts) if a.status is Status.DONE and a.directory)
    last = next((a for a in done if before.jobs[a.job - 1].oracle == name), None)
    if not last or os.path.isabs(file):
        return None
    directory, place = run / "jobs" / Path(last.directory).name, place_of(file)
    with suppress(OSError):
        copy, staged = directory / place, (directory / PARAMETERS).stat().st_mtime
        if copy.is_symlink() or copy.stat().st_mtime > staged + COPYING_SECONDS:
            return None  # The solver has written the file.
        then, now = copy.read_bytes(), (campaign.folder / file).read_bytes()
        if place not in templates_of(campaign.folder, campaign.oracles[name]):
            return then == now
        fixed = templates.PLACEHOLDER.split(decode(now)[0])[::2]
        return bool(re.fullmatch(".*?".join(map(re.escape, fixed)), decode(then)[0]))
    return None


def _old_parts(old: Campaign, campaign: Campaign, name: str) -> dict[str, str]:
    """Return the fingerprints that format 3 would store for today's oracle."""
    oracle, former = campaign.oracles[name], old.oracles.get(name, campaign.oracles[name])
    settings: dict[str, Any] = {
        "command": [oracle.commands, oracle.protocol, oracle.responses, oracle.python],
        "needs": [oracle.needs],
    }
    settings |= {"stdin": [oracle.stdin]} if oracle.stdin else {}
    if oracle.python != "oracles.problems:ProblemOracle":
        settings["options"] = [
            repr((former if former.options == oracle.options else oracle).options)
        ]
    parts = {f"its {key}": _hashed(repr(value).encode()) for key, value in settings.items()}
    parts[ENV] = _hashed(repr(oracle.env).encode())
    for path in declared_files(campaign, name):
        with suppress(OSError), path.open("rb") as file:
            content = b"%d " % path.stat().st_size + file.read(HASHED_BYTES)
            parts[os.path.relpath(path, campaign.folder)] = _hashed(content)
    if name in campaign._functions:
        parts[FUNCTION] = _hashed(b"".join(_pieces(campaign._functions[name], 0, {})))
    return parts


def _hashed(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:12]


def _pieces(item: Any, depth: int, seen: dict[int, Any]) -> Iterator[bytes]:
    """Yield the bytes by which format 3 knew an oracle that was given as a Python object."""
    if item is None or isinstance(item, bool | int | float | complex | str | bytes):
        yield repr(item).encode(errors="replace")
        return
    yield str(getattr(item, "__name__", type(item).__name__)).encode()
    if isinstance(item, CodeType):
        yield item.co_code
    elif hasattr(item, "__array__") and not isinstance(item, type):
        with suppress(Exception):
            array = item.__array__()
            yield repr(array.tolist()).encode() if array.dtype.hasobject else array.tobytes()
        return
    if id(item) not in seen and depth < DEEPEST:
        seen[id(item)] = item
        for name, part in _held(item):
            yield name.encode(errors="replace")
            yield from _pieces(part, depth + 1, seen)


def _held(item: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(item, CodeType):
        yield from (("", constant) for constant in (item.co_consts, item.co_names))
    elif isinstance(item, Mapping):
        yield from ((f"[{key!r}]", value) for key, value in item.items())
    elif isinstance(item, list | tuple | set | frozenset):
        ordered = item if isinstance(item, list | tuple) else sorted(item, key=repr)
        yield from (("", value) for value in ordered)
    elif isinstance(item, partial):
        yield from [("", item.func), ("", item.args), *item.keywords.items()]
    elif isinstance(item, MethodType):
        yield from [("", item.__func__), ("self", item.__self__)]
    elif isinstance(item, staticmethod | classmethod):
        yield "", item.__func__
    elif isinstance(item, ModuleType) or not own_module(item):
        return
    elif isinstance(item, FunctionType):
        yield from [("", item.__code__), ("", item.__defaults__), ("", item.__kwdefaults__)]
        for name, cell in zip(item.__code__.co_freevars, item.__closure__ or (), strict=True):
            with suppress(ValueError):
                yield name, cell.cell_contents
        names = _names(item.__code__)
        yield from ((name, item.__globals__[name]) for name in names if name in item.__globals__)
    else:
        yield "", item.__bases__ if isinstance(item, type) else type(item)
        own = getattr(item, "__dict__", {}).items()
        yield from ((n, v) for n, v in own if not n.startswith("__") or isinstance(v, FunctionType))


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in (constant for constant in code.co_consts if isinstance(constant, CodeType)):
        yield from _names(inner)
