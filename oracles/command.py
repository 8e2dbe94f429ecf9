"""An oracle that is a program: stage a directory, run the steps, read the values."""

import json
import os
import shutil
import subprocess
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from oracles import dakota, receipts, templates
from oracles.complaints import complaint_in
from oracles.harvest import Harvest, version
from oracles.outcome import AttemptError, Outcome, Status
from oracles.processes import Supervisor
from oracles.spec import PARAMETERS, RESULTS, STDERR, STDOUT, CommandSpec, job_variables
from oracles.text import tail

_LOGS = ["*.log", "log.*", "*.err", "*.msg", "*.out", "*.f06"]


class CommandOracle:
    def __init__(self, spec: CommandSpec) -> None:
        self.spec, self._harvest = spec, Harvest(spec)
        self._supervisor = Supervisor(spec.inherited)

    def evaluate(
        self,
        x: Mapping[str, Any],
        job: int,
        directory: Path,
        case: str | None = None,
        receipt: Path | None = None,
    ) -> Outcome:
        filled = x if case is None else {"case": case, **x}
        logs: dict[Path, list[int] | None] = {}
        try:
            self._stage(x, filled, job, directory)
            staged = self._harvest.versions(directory)
            logs = {path: version(path) for path in self._logs(directory)}
            receipt = receipt and receipts.issue(receipt, staged)
            self._run_steps(filled, job_variables(job, case), directory, receipt)
            return self._harvest.read(directory, staged)
        except AttemptError as error:
            written = [path for path in self._logs(directory) if version(path) != logs.get(path)]
            said = complaint_in(written, only_sure=error.status is not Status.FAILED)
            message = f"{error}: {said}" if said not in " ".join(str(error).split()) else str(error)
            stderr = tail(directory / STDERR) or tail(directory / STDOUT, 1000)
            return Outcome(error.status, message=message, stderr=stderr)

    def close(self) -> None:
        self._supervisor.close()

    def _logs(self, directory: Path) -> list[Path]:
        """Where a solver may say what went wrong."""
        names = [STDERR, STDOUT, *(name for name, _ in self.spec.fail_on)]
        found = [path for pattern in _LOGS for path in sorted(directory.glob(pattern))[:10]]
        results = [directory / name for name in sorted(self._harvest.files() - {RESULTS})]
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

    def _run_steps(
        self, x: Mapping[str, Any], variables: dict[str, str], directory: Path, receipt: Path | None
    ) -> None:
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
            own = receipt if index == len(commands) - 1 else None
            try:
                with (directory / STDOUT).open("ab") as out, (directory / STDERR).open("ab") as err:
                    process = self._supervisor.start(
                        command, env, own, cwd=directory, stdout=out, stderr=err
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
            if own and (signed := receipts.exit_code(own)) is not None:
                code = signed
            elif own and code < 0:
                raise AttemptError(Status.LOST, f"the process that waited for {label} was killed")
            self._harvest.check_failure_patterns(directory)
            if code:
                raise AttemptError(Status.FAILED, f"{label} {self._supervisor.describe_exit(code)}")


def _is_program(path: Path) -> bool:
    return os.path.isfile(path) and os.access(path, os.X_OK)
