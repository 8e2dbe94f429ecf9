"""Reads a finished job's values again, with the readers that the campaign has now."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from oracles.curves import Curve, Values, plain
from oracles.cut_logs import is_cut
from oracles.harvest import Harvest
from oracles.masking import Mask
from oracles.outcome import AttemptError, Outcome, Status, value_of
from oracles.readers.files import last_match
from oracles.spec import PARAMETERS, RESULTS, STDOUT, CommandSpec
from orchestrator.campaign.definition import Campaign
from orchestrator.errors import InputError
from orchestrator.inputs.specs import abscissa_of, worker_spec

_NOTHING = Outcome(Status.DONE)


Readers = dict[str, dict[str, Any] | None]


@dataclass(frozen=True)
class Reading:
    """How an oracle's runs are read and judged, which can change without running them again."""

    readers: Readers
    fail_on: dict[str, Any] | None  # This includes the other rules that fail a run.

    @classmethod
    def of(cls, campaign: Campaign, oracle: str) -> "Reading":
        settings = campaign.oracles[oracle]
        readers: Readers = dict.fromkeys(settings.outputs)
        for output, at in settings.outputs.items():
            if at:
                at = at.model_copy(update={"against": abscissa_of(campaign, output, at)})
                readers[output] = at.model_dump(mode="json", exclude_defaults=True)
        rules = settings.model_dump(
            mode="json",
            include={
                "fail_on": {"regex", "file"},
                "succeed_on": {"regex", "file"},
                "fail_if": True,
            },
        )
        fail_on = rules.pop("fail_on") or {}
        return cls(readers, fail_on | {key: rule for key, rule in rules.items() if rule} or None)


class Rereader:
    def __init__(self, campaign: Campaign, oracle: str, run: Path) -> None:
        self._run, self.reading = run, Reading.of(campaign, oracle)
        self.readers, self._curves = self.reading.readers, campaign.curves
        self._mandatory = self.readers.keys() - set(campaign.only_recorded(oracle))
        spec = None
        with suppress(InputError, OSError):  # A Planner need not have the oracle's files.
            spec = worker_spec(campaign, oracle) if campaign.oracles[oracle].commands else None
        # A Dakota driver answers only what it was asked, and by position.
        self._spec = spec if isinstance(spec, CommandSpec) and not spec.dakota_responses else None

    def unchanged(self, values: Values, readers: Readers) -> Values:
        """Return the values that were read as they would be now, perhaps under another name."""
        found = {}
        for output, reader in self.readers.items():
            for name in [output, *(readers if reader else ())]:
                is_alike = isinstance(values.get(name), Curve) == (output in self._curves)
                if name in values and readers.get(name) == reader and is_alike:
                    found[output] = values[name]
                    break
        return found

    def completed(
        self, values: Values, extras: Mapping[str, Any], place: str, then: Reading
    ) -> Outcome:
        """Return the values with their origins, completed from the job's extras and kept files."""
        for name in (name for name in extras if name in self.readers and name not in values):
            with suppress(ValueError):
                values = (
                    values
                    if self.readers[name]
                    else values | {name: value_of(extras[name], name in self._curves)}
                )
        missing = [name for name in self.readers if name not in values]
        read = self._from_files(missing, place, then) if missing and place else _NOTHING
        return replace(read, values=values | read.values)

    def is_whole(self, values: Values) -> bool:
        return values.keys() >= self._mandatory

    def has_failed(self, place: str, then: Reading) -> bool:
        if self._spec and place and self.reading.fail_on != then.fail_on:
            try:
                Harvest(self._spec).check_failure_patterns(directory := self._directory(place))
                # The lack of a match proves nothing if the file is gone or cut.
                paths = [
                    directory / last_match(name, directory) for name, _ in self._spec.succeed_on
                ]
                if all(path.exists() and not is_cut(path) for path in paths):
                    Harvest(self._spec).check_success(directory, {})
            except AttemptError:
                return True
        return False

    def caught_up(self, outcome: Outcome, then: Reading) -> Outcome:
        """Apply today's readers and rules to a job that was running while the campaign changed."""
        if outcome.status not in (Status.DONE, Status.BAD_OUTPUT):
            return outcome
        if self.has_failed(outcome.directory, then):
            return replace(outcome, status=Status.FAILED, values={}, message="fail_on now matches")
        kept = self.unchanged(outcome.values, then.readers)
        read = self.completed(kept, outcome.extras, outcome.directory, then)
        values, origins = read.values, outcome.origins | read.origins
        if outcome.status is Status.BAD_OUTPUT and not (values and self.is_whole(values)):
            return outcome
        earlier = {f"earlier_{n}": v for n, v in outcome.values.items() if values.get(n) != v}
        extras = outcome.extras | plain(earlier)
        return replace(outcome, status=Status.DONE, values=values, extras=extras, origins=origins)

    def _directory(self, place: str) -> Path:
        return self._run / "jobs" / Path(place).name  # The run may have been moved.

    def _from_files(self, outputs: list[str], place: str, then: Reading) -> Outcome:
        if not (spec := self._spec):
            return _NOTHING
        directory = self._directory(place)
        were_read = {(at or {"file": RESULTS}).get("file", STDOUT) for at in then.readers.values()}
        inputs = [Path(name) for name in (*spec.files, *spec.templates, *spec.links)]

        def is_result(file: str) -> bool:
            is_input = any(Path(file).is_relative_to(item) for item in inputs)
            was_there = is_input and file not in were_read and _is_staged(directory, file)
            return not (was_there or is_cut(directory / file))

        files = {
            name: last_match(spec.readers[name].file, directory) if spec.readers else RESULTS
            for name in outputs
        }
        outputs = [name for name in outputs if is_result(files[name])]
        readers = {name: reader for name, reader in spec.readers.items() if name in outputs}
        with suppress(AttemptError, OSError):
            item = replace(spec, outputs=outputs, optional=outputs, readers=readers)
            return Mask(spec.secrets).over_outcome(Harvest(item).read(directory, {}))
        return _NOTHING


def _is_staged(directory: Path, file: str) -> bool:
    """Return whether a file is an input, by being no newer than the parameters file.

    The parameters are written after all other inputs, and before the run.
    """
    with suppress(OSError):
        return (directory / file).stat().st_mtime <= (directory / PARAMETERS).stat().st_mtime
    return True
