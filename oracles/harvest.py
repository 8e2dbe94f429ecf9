"""Takes a command's values from the directory in which it has run."""

import os
import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from oracles import dakota, readers
from oracles.curves import Value
from oracles.fatal import blocks_of, fatal_message, logs_in
from oracles.interference import ends_with_a_page
from oracles.outcome import AttemptError, Outcome, Status, outcome_of
from oracles.readers.curves import read_curve
from oracles.readers.documents import read_json
from oracles.readers.files import last_match, matches
from oracles.readers.patterns import last_hits, line_around
from oracles.rules import SAYS
from oracles.scripted import read_by_script
from oracles.spec import PARAMETERS, RESULTS, STDERR, STDOUT, CommandSpec, Reader
from oracles.staged import Staged, all_files, is_written, old_bytes, survey
from oracles.text import TextFile, cut_at, read_whole

_OLD_RESULT = "was copied in with the inputs; list under files only what the solver reads"


@dataclass(frozen=True)
class Harvest:
    spec: CommandSpec

    def files(self, directory: Path) -> set[str]:
        """Return the names of the files that values are read from."""
        return {last_match(name, directory) for name in self._patterns()}

    def _patterns(self) -> set[str]:
        if self.spec.dakota_responses:
            return {dakota.RESULTS}
        return {reader.file for reader in self.spec.readers.values()} or {RESULTS}

    def logs(self, directory: Path) -> list[Path]:
        """Return the files in which a solver may say what went wrong."""
        names = [STDERR, STDOUT, *(name for name, _ in self.spec.fail_on)]
        names += logs_in(directory)
        names += sorted(self.files(directory) - {RESULTS})
        return [directory / name for name in dict.fromkeys(names)]

    def survey(self, directory: Path) -> Staged:
        """Record, before the run, the input files that could be mistaken for the run's output."""
        if any(reader.python for reader in self.spec.readers.values()):
            return survey(directory, all_files(directory))
        patterns = self._patterns() | {name for name, _ in self.spec.succeed_on}
        names = {name for pattern in patterns for name in matches(pattern, directory)}
        names |= {str(path.relative_to(directory)) for path in self.logs(directory)}
        return survey(directory, names)

    def origins(self, directory: Path, outputs: Collection[str]) -> dict[str, readers.Origin]:
        """Return the file and line that each of these outputs of a successful attempt came from."""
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
        for name, pattern, status in endings(self.spec):
            path = directory / (name := last_match(name, directory))
            if path.is_file() and (found := last_hits(TextFile(path), pattern)):
                raise AttemptError(status, quoting(name, found[-1].match))

    def check_ending(self, directory: Path, staged: Staged) -> None:
        """Fail a run that exited with 0, if its files show or may hide that it went wrong."""
        for path in self.logs(directory):
            name = str(path.relative_to(directory))
            texts = blocks_of(path) if is_written(directory, name, staged) else ()
            if said := fatal_message(name, texts, self.spec.harmless):
                raise AttemptError(Status.FAILED, said)
        for name in dict(self.spec.fail_on).keys() - set(self.spec.may_lack):
            if not (directory / last_match(name, directory)).exists():
                remedy = "if a healthy run does not, give fail_on `optional: true`"
                raise AttemptError(
                    Status.FAILED, f"fail_on: the run did not write {name}; {remedy}"
                )
        self.check_success(directory, staged)

    def check_success(self, directory: Path, staged: Staged) -> None:
        """Fail the run if it has `succeed_on` patterns and none matches text that it wrote."""
        for pattern, wanted in self.spec.succeed_on:
            path = directory / (name := last_match(pattern, directory))
            found = is_written(directory, name, staged) and last_hits(TextFile(path), wanted)
            if found and found[-1].line > _lines_in(path, old_bytes(directory, name, staged)):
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

    def read(self, directory: Path, staged: Staged) -> Outcome:
        """Read the outputs, ignoring any old results file that was copied in with the inputs."""
        files = self.files(directory)
        unwritten = {n for n in files if not is_written(directory, n, staged)}
        spec, answer, remarks, origins = self.spec, dict[str, Any](), dict[str, str](), {}
        for name, reader in self._readers(directory).items():
            try:
                if reader.python:
                    value, opened = read_by_script(
                        spec, reader.python, directory, name in spec.curves
                    )
                    self._require_news(opened, directory, staged)
                    answer[name] = value
                    continue
                _require_written(reader.file, directory, unwritten)
                answer[name], origin = _read_anew(reader, name in spec.curves, directory, staged)
                origins[name] = _noted(origin, directory)
                if doubt := origins[name].get("warning"):
                    del answer[name]
                    remarks[name] = f"{name}: {origin.file}:{origin.line}: {doubt}"
                    if name in spec.optional:
                        del origins[name]
            except (OSError, ValueError) as error:
                remarks[name] = str(error) if reader.file in unwritten else f"{name}: {error}"
        for name in (name for name in remarks if name not in spec.optional):
            return Outcome(Status.BAD_OUTPUT, answer, message=remarks[name], origins=origins)
        if spec.readers or not spec.outputs:
            message = "; ".join(remarks.values())
            return Outcome(Status.DONE, answer, message=message, origins=origins)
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
            return replace(outcome, message=f"{RESULTS}: {outcome.message}")
        return outcome

    def _require_news(self, opened: list[str], directory: Path, staged: Staged) -> None:
        """Raise ValueError if a Python reader may have taken an old file for a result.

        The reader may consult inputs, but must also read something that the run wrote.
        """
        copied = [n for n in opened if n in staged and n not in (*self.spec.templates, PARAMETERS)]
        for name in (name for name in copied if old_bytes(directory, name, staged)):
            raise ValueError(f"the run only appended to {name}, which {_OLD_RESULT}")
        if copied and not any(is_written(directory, name, staged) for name in opened):
            raise ValueError(f"the run did not write {copied[0]}, which {_OLD_RESULT}")


def _read_anew(
    reader: Reader, is_curve: bool, directory: Path, staged: Staged
) -> tuple[Value, readers.Origin]:
    """Read a value, unless it may rest on lines that the file had before the run."""
    read, path = read_curve if is_curve else readers.read, directory / reader.file
    value, origin = read(reader, directory)
    if size := old_bytes(directory, reader.file, staged):
        is_latest = reader.take in (None, "last") and reader.row == -1 and not is_curve
        if is_latest and origin.line > _lines_in(path, size):
            return value, origin
        try:
            with cut_at({path: size}):
                read(reader, directory)
        except ValueError:
            return value, origin
        raise ValueError(f"the run only appended to {reader.file}, which {_OLD_RESULT}")
    return value, origin


def _lines_in(path: Path, size: int) -> int:
    with cut_at({path: size}):
        return sum(1 for _ in TextFile(path).lines())


def endings(spec: CommandSpec) -> list[tuple[str, str, Status]]:
    """Return each file and pattern that ends a run, with the status that it gives."""
    unavailable = [(*own, Status.UNAVAILABLE) for own in spec.unavailable_on]
    return [*unavailable, *((*own, Status.FAILED) for own in spec.fail_on)]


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
