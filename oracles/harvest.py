"""Takes a command's values from the directory in which it has run."""

import os
import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from oracles import dakota, readers
from oracles.interference import ends_with_a_page
from oracles.outcome import AttemptError, Outcome, Status, outcome_of
from oracles.readers.curves import read_curve
from oracles.readers.documents import read_json
from oracles.readers.files import last_match, matches
from oracles.readers.patterns import last_hits, line_around
from oracles.scripted import read_by_script
from oracles.spec import RESULTS, STDERR, STDOUT, CommandSpec, Reader
from oracles.text import TextFile, read_whole

SAYS = " says '"  # marks the message of a run that one of its oracle's rules has failed
_LOGS = ["*.log", "log.*", "*.err", "*.msg", "*.out", "*.f06"]
Versions = dict[str, list[int] | None]


@dataclass(frozen=True)
class Harvest:
    spec: CommandSpec

    def files(self, directory: Path) -> set[str]:
        """Those that values are read from."""
        return {last_match(name, directory) for name in self._patterns()}

    def _patterns(self) -> set[str]:
        if self.spec.dakota_responses:
            return {dakota.RESULTS}
        return {reader.file for reader in self.spec.readers.values()} or {RESULTS}

    def logs(self, directory: Path) -> list[Path]:
        """Where a solver may say what went wrong."""
        names = [STDERR, STDOUT, *(name for name, _ in self.spec.fail_on)]
        found = [path for pattern in _LOGS for path in sorted(directory.glob(pattern))[:10]]
        results = [directory / name for name in sorted(self.files(directory) - {RESULTS})]
        return list(dict.fromkeys([*(directory / name for name in names), *found, *results]))

    def versions(self, directory: Path) -> Versions:
        patterns = self._patterns() | {name for name, _ in self.spec.succeed_on}
        names = (name for pattern in patterns for name in matches(pattern, directory))
        return {name: version(directory / name) for name in names}

    def origins(self, directory: Path, outputs: Collection[str]) -> dict[str, readers.Origin]:
        """Where these values of a successful attempt came from."""
        spec = self.spec
        if not spec.outputs:
            return {}
        if spec.dakota_responses:
            lines = read_whole(directory / dakota.RESULTS).split("\n")
            return {
                name: readers.Origin(dakota.RESULTS, line, lines[line - 1])
                for name, (_, line) in self._dakota_results(directory).items()
            }
        is_bare = not spec.readers and not isinstance(read_json(directory / RESULTS), dict)
        plain = {n: Reader(RESULTS, json="" if is_bare else f"['{n}']") for n in spec.outputs}
        return {
            name: read_curve(reader, directory)[1]
            if name in spec.curves
            else readers.origin_of(reader, directory)
            for name, reader in (self._readers(directory) or plain).items()
            if name in outputs and not reader.python
        }

    def _readers(self, directory: Path) -> dict[str, Reader]:
        return {
            n: replace(r, file=last_match(r.file, directory)) for n, r in self.spec.readers.items()
        }

    def check_failure_patterns(self, directory: Path) -> None:
        for name, pattern in self.spec.fail_on:
            path = directory / (name := last_match(name, directory))
            if path.is_file() and (found := last_hits(TextFile(path), pattern)):
                raise AttemptError(Status.FAILED, quoting(name, found[-1].match))

    def check_success(self, directory: Path, staged: Versions) -> None:
        """What an input file said before the run does not count."""
        for pattern, wanted in self.spec.succeed_on:
            path = directory / (name := last_match(pattern, directory))
            if version(path) not in (None, staged.get(name)) and last_hits(TextFile(path), wanted):
                return
        if self.spec.succeed_on:
            name, wanted = self.spec.succeed_on[0]
            shown = re.sub(r"\\(\W)", r"\1", wanted[4:]) if wanted.startswith("(?i)") else wanted
            raise AttemptError(Status.FAILED, f"succeed_on: {name} never{SAYS}{shown}'")

    def _dakota_results(self, directory: Path) -> dict[str, tuple[float, int]]:
        spec, text = self.spec, read_whole(directory / dakota.RESULTS)
        return dakota.results(
            text, spec.dakota_responses or [], spec.outputs, spec.other_outputs, spec.optional
        )

    def read(self, directory: Path, staged: Versions) -> Outcome:
        """An old results file that was copied in with the inputs is no result."""
        files = self.files(directory)
        unwritten = {n for n in files if version(directory / n) in (None, staged.get(n))}
        spec, answer, remarks, origins = self.spec, dict[str, Any](), [], {}
        for name, reader in self._readers(directory).items():
            try:
                if reader.python:
                    answer[name] = read_by_script(
                        spec, reader.python, directory, name in spec.curves
                    )
                    continue
                _require_written(reader.file, directory, unwritten)
                answer[name], origin = (read_curve if name in spec.curves else readers.read)(
                    reader, directory
                )
                origins[name] = _noted(origin, directory)
                if doubt := origins[name].get("warning"):
                    del answer[name]
                    remarks.append(f"{name}: {origin.file}:{origin.line}: {doubt}")
                    if name not in spec.optional:
                        return Outcome(Status.BAD_OUTPUT, message=remarks[-1], origins=origins)
                    del origins[name]
            except (OSError, ValueError) as error:
                remarks.append(str(error) if reader.file in unwritten else f"{name}: {error}")
                if name not in spec.optional:
                    raise AttemptError(Status.BAD_OUTPUT, remarks[-1]) from None
        if spec.readers or not spec.outputs:
            return Outcome(Status.DONE, answer, message="; ".join(remarks), origins=origins)
        try:
            _require_written(min(files), directory, unwritten)
            if spec.dakota_responses:
                answer = {name: found[0] for name, found in self._dakota_results(directory).items()}
            else:
                answer = read_json(directory / RESULTS)
        except (OSError, ValueError) as error:
            raise AttemptError(Status.BAD_OUTPUT, str(error)) from None
        outcome = outcome_of(answer, spec.outputs, spec.optional, spec.curves)
        if outcome.status is not Status.DONE:
            raise AttemptError(outcome.status, f"{RESULTS}: {outcome.message}")
        return outcome


def quoting(file: str, match: re.Match[str]) -> str:
    line = line_around(match.string, match.start() + match[0].startswith("\n"))
    said = " ".join((line if len(line) <= 300 else match[0][:300]).split())
    return f"{file}{SAYS}{said}'"


def _noted(origin: readers.Origin, directory: Path) -> dict[str, Any]:
    is_cut = ends_with_a_page(directory / origin.file)
    warning = origin.warning or is_cut * "the file ends in mid-line, where a full disk would cut it"
    noted = {"file": origin.file, "line": origin.line, "layout": origin.layout, "warning": warning}
    return {key: value for key, value in noted.items() if value}


def _require_written(name: str, directory: Path, unwritten: set[str]) -> None:
    if name in unwritten:
        twins = [n for n in os.listdir(directory) if n != name and n.lower() == name.lower()]
        raise ValueError(
            f"the run did not write {name}" + (f"; it wrote {twins[0]}" if twins else "")
        )


def version(path: Path) -> list[int] | None:
    return [path.stat().st_mtime_ns, path.stat().st_size] if path.is_file() else None
