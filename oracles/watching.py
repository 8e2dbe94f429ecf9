"""Watches a command where it runs, so that its rules hold while no driver is alive."""

import re
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from oracles import readers
from oracles.curves import Values
from oracles.following import GrowingFile
from oracles.harvest import endings, quoting
from oracles.lines import Line
from oracles.outcome import AttemptError, Status
from oracles.readers.curves import read_curve
from oracles.readers.files import last_match, matches
from oracles.readers.patterns import plain_texts
from oracles.spec import RESULTS, CommandSpec, Reader
from oracles.staged import version
from oracles.text import cut_at

# The watcher rests this many times as long as reading the values took, so that reading takes only a
# small share of a core.
REST = 80
FEW = 0.05  # Even a run that converges early seldom ends before this share of its length.
LEAST_REST = 1.0  # The watcher rests at least this many seconds if only `status` wants the values.
# A pattern with these anchors or lookarounds may match a part of a file and not the whole.
_LOOKS_BEYOND = re.compile(r"\\[AZ]|\(\?<?!(?!\[a-z\]\))")


class Watcher:
    def __init__(
        self, spec: CommandSpec, x: Mapping[str, Any], directory: Path, line: Line
    ) -> None:
        """Create the watcher, after the inputs are staged and before the first step."""
        self._spec, self._x, self._directory, self._line = spec, x, directory, line
        self._patterns = [
            (name, re.compile(pattern, re.MULTILINE), status)
            for name, pattern, status in endings(spec)
            if not _LOOKS_BEYOND.search(pattern)
        ]
        plain = {
            n: Reader(RESULTS, json=f"['{n}']") for n in spec.outputs if not spec.dakota_responses
        }
        judged = spec.fail_if.outputs if spec.fail_if else []
        self._readers = {
            name: reader
            for name, reader in (spec.readers or plain).items()
            if not reader.python and (name not in spec.curves or name in judged)
        }
        if spec.progress:
            self._readers[""] = spec.progress[0]
        patterns = [
            *(name for name, *_ in self._patterns),
            *(r.file for r in self._readers.values()),
        ]
        names = {name for pattern in patterns for name in matches(pattern, directory)}
        self._staged = {name: version(directory / name) for name in names}
        self._files: dict[str, GrowingFile] = {}  # The keys are file patterns.
        self._least_rest = 0 if spec.progress or spec.fail_if else LEAST_REST
        self._next_reading, self._has_news = time.monotonic() + self._least_rest, False
        self._share: float | None = None  # A run is charged in full until its progress is read.

    def look(self) -> None:
        """Check the run's files, and raise AttemptError if the run is to be ended."""
        with suppress(OSError):
            for pattern in {
                *(name for name, *_ in self._patterns),
                *(r.file for r in self._readers.values()),
            }:
                self._has_news |= self._file(pattern).catch_up()
            self._check_patterns()
        if self._line.is_halted:
            self._read()
            raise AttemptError(Status.PRUNED, "", self._share)
        if self._has_news and time.monotonic() >= self._next_reading:
            values, rule = self._read(), self._spec.fail_if
            if rule and (complaint := rule.complaint(self._x, values, self._share)):
                raise AttemptError(Status.FAILED, complaint, self._share)

    def doubts(self) -> list[str]:
        """Return the faults that a successful run reveals in the oracle's `progress` setting."""
        found = []
        if self._spec.progress:
            reader = self._spec.progress[0]
            try:
                reader = replace(reader, file=last_match(reader.file, self._directory))
                share = self._share_at(readers.read(reader, self._directory)[0])
            except (OSError, ValueError):
                return [f"progress: its regex found no number in {reader.file}"]
            remedy = "costs and fail_if go by that share, so give a usual run's length"
            found += [f"progress: the run ended at {share:.1%} of `of`; {remedy}"] * (share < FEW)
        return found

    def _share_at(self, count: float) -> float:
        last = self._spec.progress[1] if self._spec.progress else 1
        whole: float = self._x[last] if isinstance(last, str) else last
        return min(max(count / (whole or 1), 0.0), 1.0)

    def _file(self, pattern: str) -> GrowingFile:
        path = self._directory / (name := last_match(pattern, self._directory))
        if pattern not in self._files or self._files[pattern].path != path:
            self._files[pattern] = GrowingFile(path, self._staged.get(name))
        return self._files[pattern]

    def _check_patterns(self) -> None:
        for name, pattern, status in self._patterns:
            plain = [text.decode() for text in plain_texts(pattern.pattern)]
            for text in self._files[name].new_text():
                # A search for plain text is far quicker than the regex.
                may_match = not plain or any(map(text.lower().__contains__, plain))
                if match := may_match and pattern.search(text):
                    self._read()
                    file = str(self._files[name].path.relative_to(self._directory))
                    raise AttemptError(status, quoting(file, match), self._share)

    def _read(self) -> Values:
        """Return the values so far, using the readers that will read the finished run."""
        started, values, self._has_news = time.thread_time(), {}, False
        for name, reader in self._readers.items():
            with suppress(OSError, ValueError, KeyError):
                values[name] = self._value(name, reader, self._files[reader.file])
        if self._spec.progress and "" in values:
            self._share = self._share_at(values.pop(""))
        self._line.post(
            self._share, {n: v for n, v in values.items() if n not in self._spec.curves}
        )
        rest = max(REST * (time.thread_time() - started), self._least_rest)
        self._next_reading = time.monotonic() + rest
        return values

    def _value(self, name: str, reader: Reader, file: GrowingFile) -> Any:
        relative, is_curve = str(file.path.relative_to(self._directory)), name in self._spec.curves
        read, reader = read_curve if is_curve else readers.read, replace(reader, file=relative)
        if version(file.path) == self._staged.get(relative):
            raise ValueError("it has not been written")
        if reader.json is not None:  # Half a JSON document does not parse, so it cannot be misread.
            return read(reader, self._directory)[0]
        # A table that is being written anew has whole lines long before it has all its rows.
        is_one_line = reader.regex is not None and reader.take in (None, "first", "last")
        if file.was_rewritten and (is_curve or not is_one_line):
            raise ValueError("it may be half written")
        with cut_at({file.path: file.size}):
            value = read(reader, self._directory)[0]
        if not file.is_intact():
            raise ValueError("it was rewritten meanwhile")
        return value
