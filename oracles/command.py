"""An oracle that is a program: stage a directory, run the steps, read the values."""

import json
import os
import shutil
import subprocess
import time
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from oracles import dakota, readers, templates
from oracles.complaints import complaint_in
from oracles.outcome import AttemptError, Outcome, Status, outcome_of
from oracles.processes import Supervisor
from oracles.readers.documents import read_json
from oracles.readers.patterns import last_match, line_around
from oracles.spec import PARAMETERS, RESULTS, STDERR, STDOUT, CommandSpec, Reader, job_variables
from oracles.text import TextFile, read_whole, tail

_LOGS = ["*.log", "log.*", "*.err", "*.msg", "*.out", "*.f06"]


class CommandOracle:
    def __init__(self, spec: CommandSpec) -> None:
        self.spec = spec
        self._supervisor = Supervisor(spec.inherited)

    def evaluate(
        self, x: Mapping[str, Any], job: int, directory: Path, case: str | None = None
    ) -> Outcome:
        filled = x if case is None else {"case": case, **x}
        logs: dict[Path, tuple[int, int] | None] = {}
        try:
            self._stage(x, filled, job, directory)
            staged = {name: _version(directory / name) for name in self._result_files()}
            logs = {path: _version(path) for path in self._logs(directory)}
            self._run_steps(filled, job_variables(job, case), directory)
            # An old results file that was copied in with the inputs is no result.
            unwritten = {
                name for name, old in staged.items() if _version(directory / name) in (None, old)
            }
            return self._read(directory, unwritten)
        except AttemptError as error:
            written = [path for path in self._logs(directory) if _version(path) != logs.get(path)]
            said = complaint_in(written, only_sure=error.status is not Status.FAILED)
            message = f"{error}: {said}" if said not in " ".join(str(error).split()) else str(error)
            stderr = tail(directory / STDERR) or tail(directory / STDOUT, 1000)
            return Outcome(error.status, message=message, stderr=stderr)

    def origins(self, directory: Path, outputs: Collection[str]) -> dict[str, readers.Origin]:
        """Where these values of a successful attempt came from."""
        spec = self.spec
        if spec.dakota_responses:
            lines = read_whole(directory / dakota.RESULTS).split("\n")
            return {
                name: readers.Origin(dakota.RESULTS, line, lines[line - 1])
                for name, (_, line) in self._dakota_results(directory).items()
            }
        is_bare = not spec.readers and not isinstance(read_json(directory / RESULTS), dict)
        plain = {n: Reader(RESULTS, json="" if is_bare else f"['{n}']") for n in spec.outputs}
        return {
            name: readers.origin_of(r, directory)
            for name, r in (spec.readers or plain).items()
            if name in outputs
        }

    def close(self) -> None:
        self._supervisor.close()

    def _result_files(self) -> set[str]:
        if self.spec.dakota_responses:
            return {dakota.RESULTS}
        return {reader.file for reader in self.spec.readers.values()} or {RESULTS}

    def _logs(self, directory: Path) -> list[Path]:
        """Where a solver may say what went wrong."""
        names = [STDERR, STDOUT, *(name for name, _ in self.spec.fail_on)]
        found = [path for pattern in _LOGS for path in sorted(directory.glob(pattern))[:10]]
        results = [directory / name for name in sorted(self._result_files() - {RESULTS})]
        return list(dict.fromkeys([*(directory / name for name in names), *found, *results]))

    def _stage(
        self, x: Mapping[str, Any], filled: Mapping[str, Any], job: int, directory: Path
    ) -> None:
        spec = self.spec

        def place(name: str) -> Path:
            (directory / name).parent.mkdir(parents=True, exist_ok=True)
            return directory / name

        try:
            for name, source in spec.files.items():
                if (spec.folder / source).is_dir():
                    shutil.copytree(spec.folder / source, place(name), dirs_exist_ok=True)
                else:
                    shutil.copy2(spec.folder / source, place(name))
            for name, (content, mode) in spec.templates.items():
                place(name).unlink(missing_ok=True)
                place(name).write_bytes(templates.render_file(content, filled))
                place(name).chmod(mode)
            place(PARAMETERS).write_text(json.dumps(dict(x), indent=2) + "\n")
            if spec.dakota_responses:
                text = dakota.parameters(x, spec.dakota_responses, spec.outputs, job)
                place(dakota.PARAMETERS).write_text(text, encoding="utf-8")
            for name, source in spec.links.items():
                place(name).symlink_to((spec.folder / source).resolve(strict=True))
        except (OSError, ValueError) as error:
            raise AttemptError(
                Status.COULD_NOT_START, f"cannot stage the inputs: {error}"
            ) from None

    def _run_steps(self, x: Mapping[str, Any], variables: dict[str, str], directory: Path) -> None:
        spec = self.spec
        try:
            env = {key: templates.render(value, x) for key, value in spec.env.items()}
            commands = [[templates.render(word, x) for word in step] for step in spec.steps]
        except ValueError as error:
            raise AttemptError(Status.COULD_NOT_START, str(error)) from None
        env |= variables | {"PWD": str(directory)}
        deadline = time.monotonic() + spec.timeout if spec.timeout else None
        for index, command in enumerate(commands):
            label = f"step {index + 1} ({command[0]})" if len(spec.steps) > 1 else command[0]
            if "/" not in command[0] and _is_program(directory / command[0]):
                command[0] = f"./{command[0]}"
            try:
                with (directory / STDOUT).open("ab") as out, (directory / STDERR).open("ab") as err:
                    process = self._supervisor.start(
                        command, env, cwd=directory, stdout=out, stderr=err
                    )
                code = process.wait(deadline and max(deadline - time.monotonic(), 0))
            except subprocess.TimeoutExpired:
                message = f"{label} was still running after {spec.timeout:g} s"
                raise AttemptError(Status.TIMED_OUT, message) from None
            except (OSError, ValueError) as error:
                # Once a step has run, the attempt has used simulator time.
                status = Status.FAILED if index else Status.COULD_NOT_START
                raise AttemptError(status, f"cannot start {label}: {error}") from None
            finally:
                self._supervisor.end_tree()
            self._check_failure_patterns(directory)
            if code:
                raise AttemptError(Status.FAILED, f"{label} {self._supervisor.describe_exit(code)}")

    def _check_failure_patterns(self, directory: Path) -> None:
        for name, pattern in self.spec.fail_on:
            path = directory / name
            if path.is_file() and (match := last_match(TextFile(path), pattern)):
                line = line_around(match.string, match.start() + match[0].startswith("\n"))
                said = " ".join((line if len(line) <= 300 else match[0][:300]).split())
                raise AttemptError(Status.FAILED, f"{name} says '{said}'")

    def _dakota_results(self, directory: Path) -> dict[str, tuple[float, int]]:
        spec, text = self.spec, read_whole(directory / dakota.RESULTS)
        return dakota.results(
            text, spec.dakota_responses or [], spec.outputs, spec.other_outputs, spec.optional
        )

    def _read(self, directory: Path, unwritten: set[str]) -> Outcome:
        spec, answer, remarks = self.spec, dict[str, Any](), []
        for name, reader in spec.readers.items():
            try:
                _require_written(reader.file, directory, unwritten)
                answer[name] = readers.read_value(reader, directory)
            except (OSError, ValueError) as error:
                remarks.append(str(error) if reader.file in unwritten else f"{name}: {error}")
                if name not in spec.optional:
                    raise AttemptError(Status.BAD_OUTPUT, remarks[-1]) from None
        if spec.readers:
            return Outcome(Status.DONE, answer, message="; ".join(remarks))
        try:
            _require_written(min(self._result_files()), directory, unwritten)
            if spec.dakota_responses:
                answer = {name: found[0] for name, found in self._dakota_results(directory).items()}
            else:
                answer = read_json(directory / RESULTS)
        except (OSError, ValueError) as error:
            raise AttemptError(Status.BAD_OUTPUT, str(error)) from None
        outcome = outcome_of(answer, spec.outputs, spec.optional)
        if outcome.status is not Status.DONE:
            raise AttemptError(outcome.status, f"{RESULTS}: {outcome.message}")
        return outcome


def _require_written(name: str, directory: Path, unwritten: set[str]) -> None:
    if name in unwritten:
        twins = [n for n in os.listdir(directory) if n != name and n.lower() == name.lower()]
        raise ValueError(
            f"the run did not write {name}" + (f"; it wrote {twins[0]}" if twins else "")
        )


def _version(path: Path) -> tuple[int, int] | None:
    return (path.stat().st_mtime_ns, path.stat().st_size) if path.is_file() else None


def _is_program(path: Path) -> bool:
    return os.path.isfile(path) and os.access(path, os.X_OK)
