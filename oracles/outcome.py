"""How a run of an oracle ended."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

from oracles.curves import Value, Values, curve_of, decoded, encoded
from oracles.numerals import finite_number

# A report has the run's progress, from 0 to 1 if that is known, and its outputs at that point.
Report = tuple[float | None, dict[str, float]]
LEAST_SHARE = 0.01
EVERY_INPUT = ""  # No input has this name, so it stands for all of them.


class Status(StrEnum):
    """The state of a job, or of one attempt at it."""

    QUEUED = "queued"
    RUNNING = "running"
    DONE = "done"
    FAILED = "failed"
    TIMED_OUT = "timed_out"
    BAD_OUTPUT = "bad_output"
    COULD_NOT_START = "could_not_start"
    LOST = "lost"
    # The oracle could not work just then. Only an attempt, never a job, has this status.
    UNAVAILABLE = "unavailable"
    PRUNED = "pruned"  # The run was ended early because it was not worth finishing.
    CANCELLED = "cancelled"
    IMPORTED = "imported"
    # The result does not count under the current campaign. This status is never stored.
    SET_ASIDE = "set_aside"

    @property
    def is_open(self) -> bool:
        return self in (Status.QUEUED, Status.RUNNING)

    @property
    def is_failure(self) -> bool:
        others = Status.DONE, Status.CANCELLED, Status.IMPORTED, Status.SET_ASIDE, Status.PRUNED
        return not self.is_open and self not in (*others, Status.UNAVAILABLE)

    @property
    def is_charged(self) -> bool:
        return self in (
            Status.DONE,
            Status.FAILED,
            Status.TIMED_OUT,
            Status.BAD_OUTPUT,
            Status.PRUNED,
        )


class AttemptError(Exception):
    """Ends an attempt with a status other than done."""

    def __init__(self, status: Status, message: str, share: float | None = None) -> None:
        super().__init__(message)
        self.status, self.share = status, share


@dataclass(frozen=True)
class Outcome:
    status: Status
    values: Values = field(default_factory=dict)
    extras: dict[str, Any] = field(default_factory=dict)
    message: str = ""
    stderr: str = ""
    directory: str = ""
    started: float | None = None
    finished: float | None = None
    # Each output maps to the `file`, `line` and `layout` that it was read from, and any `warning`.
    origins: dict[str, dict[str, Any]] = field(default_factory=dict)

    # This share of the run was done, if we ended the run and know its progress.
    share: float | None = None
    trace: list[Report] = field(default_factory=list)
    read: list[str] | None = None  # A Python oracle has asked for these inputs.
    # A Python oracle has read these files of the campaign.
    opened: list[str] = field(default_factory=list)
    retry_after: float | None = None  # An unavailable oracle asks for a rest of this many seconds.
    # This says why the oracle's cleanup failed, and is empty if the cleanup worked.
    unsafe: str | None = None
    # This describes the host and the software that the attempt ran on.
    software: dict[str, str] = field(default_factory=dict)

    @property
    def is_in_doubt(self) -> bool:
        """An outcome is in doubt if a value was found, but may have been misread."""
        return any("warning" in origin for origin in self.origins.values())

    @property
    def charged_share(self) -> float:
        """This share of the price is charged.

        Even a run that was ended at once had to be set up.
        """
        return 1.0 if self.share is None else min(max(self.share, LEAST_SHARE), 1.0)

    def to_json(self) -> str:
        return json.dumps(vars(self) | {"values": encoded(self.values)})

    @classmethod
    def from_json(cls, text: str | bytes) -> "Outcome":
        fields = json.loads(text)
        fields["values"] = decoded(fields.get("values", {}))
        return cls(**fields | {"status": Status(fields["status"])})


def outcome_of(
    answer: Any, outputs: Sequence[str], optional: Sequence[str] = (), curves: Sequence[str] = ()
) -> Outcome:
    """Judge what an oracle gave: a value for its only output, or a mapping by output name.

    An optional output that is missing or bad is only remarked on. Any other makes the outcome
    `bad_output`, which keeps the values of the other outputs.
    """
    if not isinstance(answer, Mapping):
        if len(outputs) > 1:
            message = f"expected a value for each of {', '.join(outputs)}, got {answer!r:.200}"
            return Outcome(Status.BAD_OUTPUT, message=message)
        answer = dict.fromkeys(outputs, answer)
    values, faults = {}, {}
    for name in outputs:
        try:
            if name not in answer:  # A defaultdict would make up a value.
                raise KeyError(name)
            values[name] = value_of(answer[name], name in curves)
        except KeyError:
            faults[name] = f"no value for {name!r}; the keys are {list(answer)!r:.200}"
        except ValueError as error:
            faults[name] = f"{name}: {error}"
    extras = {str(key): _plain(value) for key, value in answer.items() if key not in outputs}
    for name in faults:
        if name not in optional:
            return Outcome(Status.BAD_OUTPUT, values, extras, faults[name])
    return Outcome(Status.DONE, values, extras, "; ".join(faults.values()))


def share_of(given: Any) -> float:
    share = finite_number(given)
    if not 0 <= share <= 1 + 1e-9:
        raise ValueError(f"a run's share goes from 0 to 1, and {share!r} is outside")
    return 1.0 if share > 1 - 1e-9 else share


def values_so_far(answer: Any, outputs: Sequence[str], curves: Sequence[str]) -> Values:
    """Return the values of a run that is under way, in which any output may still be missing."""
    return outcome_of(answer, outputs, outputs, curves).values


def value_of(answer: Any, is_curve: bool) -> Value:
    try:
        return curve_of(answer) if is_curve else finite_number(answer)
    except ValueError as error:
        is_pair = not is_curve and isinstance(answer, list | tuple) and len(answer) == 2
        raise ValueError(f"{error}" + "; a curve must be named under curves" * is_pair) from None


def _plain(value: Any) -> Any:
    """Return a value as JSON data, or else as text, so that an odd extra cannot fail a result."""
    try:
        return json.loads(json.dumps(value, default=lambda array: array.tolist(), allow_nan=False))
    except (AttributeError, TypeError, ValueError, RecursionError):
        return repr(value)
