"""An oracle as the campaign file describes it."""

import re
import shlex
from collections import Counter
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    model_validator,
)

from oracles.templates import PLACEHOLDER
from orchestrator.campaign.schema import limits
from orchestrator.campaign.schema.fields import (
    FUNCTION,
    PYTHON_TARGET,
    Count,
    Duration,
    KeyProblem,
    Name,
    Positive,
    Section,
    Texts,
    one_of,
)
from orchestrator.campaign.schema.readers import (
    AttemptFile,
    FailurePattern,
    Progress,
    Source,
    Unavailability,
    pattern_fault,
)
from orchestrator.campaign.schema.resources import Resources
from orchestrator.campaign.schema.slurm import SlurmOptions

ONE_KIND = "give exactly one of python, command, steps and manual"
_KEYS_OF_KIND = {
    "python": {
        "options",
        "files",
        "env",
        "resources",
        "runtime_env",
        "timeout",
        "keep",
        "harmless",
        "holds",
        "cleanup",
        "repeat_lost",
        "restart_from",
    },
    "manual": set(),
    "command": {"templates", "files", "links", "env", "fail_on", "protocol", "responses"}
    | {"collect", "resources", "runtime_env", "timeout", "keep", "slurm", "restart_from"}
    | {"stdin", "succeed_on", "harmless", "holds", "cleanup", "repeat_lost", "unavailable_on"},
}


def _split(command: Any) -> Any:
    """Split a command as a shell would, but keep each {{ name }} in one piece."""
    if not isinstance(command, str):
        return command
    held = [match[0] for match in PLACEHOLDER.finditer(command)]
    try:
        words = shlex.split(PLACEHOLDER.sub("\0", command.replace("\0", "")))
    except ValueError as error:
        raise ValueError(f"cannot split the command: {error}") from None
    return [re.sub("\0", lambda _: held.pop(0), word) for word in words]


Command = Annotated[
    list[str], Field(min_length=1), BeforeValidator(_split, json_schema_input_type=list[str] | str)
]


def _counted(names: Any) -> Any:
    """Turn a name, or a list of names, into counts in which each mention is one unit."""
    names = [names] if isinstance(names, str) else names
    return Counter(map(str, names)) if isinstance(names, list) else names


def _by_name(outputs: Any) -> Any:
    outputs = [outputs] if isinstance(outputs, str) else outputs
    if isinstance(outputs, list) and all(isinstance(name, str) for name in outputs):
        if len(set(outputs)) < len(outputs):
            raise ValueError("an output is listed twice; keep one")
        return dict.fromkeys(outputs)
    return outputs


class Oracle(Section):
    python: str | None = None
    """The oracle is this Python function or class, as `file.py:name` or `package.module:name`."""
    command: Command | None = None
    """Each job runs this command, with every `{{ name }}` replaced by its value. Give a list of
    words, or a string that is split as a shell would split it. No shell runs the command."""
    steps: Annotated[list[Command], Field(min_length=1)] | None = None
    """Each job runs these commands in order, in one directory. Use this in place of `command`."""
    manual: bool = False
    """If true, a person answers the oracle's jobs with `orchestrator tell`."""
    outputs: Annotated[
        dict[str, Source | None],
        BeforeValidator(_by_name, json_schema_input_type=dict[str, Source] | list[str] | str),
    ] = {}
    """One run gives these outputs. List their names or, for a command, map each name to a reader
    that says where its value is found. Only an oracle that another oracle needs may have no
    outputs."""
    uses: Texts = []
    """The oracle is given only these variables, and its outputs must depend on no others. By
    default, it is given all variables."""
    needs: Texts = []
    """These oracles must finish at a design before this oracle runs there. This oracle receives
    their outputs and the files that they pass."""
    passes: Texts = []
    """These files, folders or patterns are handed to the oracles that need this oracle."""
    slurm: SlurmOptions | None = None
    """Each job is submitted to Slurm as one `sbatch` call with these long options."""
    cases: str | None = None
    """The oracle runs once in each case of this set, which is named under the top-level `cases`."""
    stands_in_for: str | None = None
    """This oracle is a cheap, inexact stand-in that gives the outputs of the oracle named here."""
    constants: dict[Name, Any] = {}
    """These constants are added to the campaign's for this oracle, and override any of the same
    name."""
    options: dict[str, Any] = {}
    """These keyword arguments are passed to a Python oracle's function, or to its constructor."""
    templates: Texts = []
    """These files, or folders of files, are copied into each attempt's directory with every `{{
    name }}` replaced by its value."""
    stdin: AttemptFile | None = None
    """Each step reads this file in the attempt's directory as its standard input."""
    files: Texts = []
    """The oracle needs these files and folders, which are copied unchanged for each attempt."""
    links: Texts = []
    """These large inputs are linked into each attempt's directory instead of being copied. Small
    files among them are still copied."""
    env: dict[str, str] = {}
    """These environment variables are set for the oracle. For a command, a value may hold `{{ name
    }}`. Put secrets here, because a value that may be a secret is masked and never stored."""
    fail_on: FailurePattern | None = None
    """A run fails if it prints this text, in any letter case. Give a text, a list of texts, or
    `{regex, file}`."""
    succeed_on: FailurePattern | None = None
    """A run fails unless it prints this text. The forms are the same as for `fail_on`."""
    harmless: FailurePattern | None = None
    """A solver's fatal message does not fail the run if it matches this text. The forms are the
    same as for `fail_on`."""
    unavailable_on: Unavailability | None = None
    """This text means that the oracle cannot work just now, so the job is tried again later. The
    forms are the same as for `fail_on`, or `{exit: CODE}` for an exit code."""
    holds: Annotated[
        dict[str, Annotated[int, Field(ge=1)]],
        BeforeValidator(_counted, json_schema_input_type=dict[str, int] | list[str] | str),
    ] = {}
    """Each attempt takes these units of the rigs or licences under `shared`. Give a name, a list of
    names, or a count for each name."""
    cleanup: Command | None = None
    """This command makes the rig safe after an attempt that did not end by itself."""
    repeat_lost: bool = True
    """If true, a job runs again when its attempt is lost, as when its worker dies. If false, the
    job waits for `orchestrator redo` or `orchestrator tell`."""
    fail_if: str | None = None
    """A run is ended and fails as soon as this formula holds. The formula may name the oracle's
    inputs, its outputs as read so far, and `progress`."""
    progress: Progress | None = None
    """This section says how to read, from a command's output, how far a run has come."""
    prune: bool = False
    """If true, runs that are not worth finishing are ended early. A command needs `progress`
    too."""
    restart_from: Texts = []
    """Each run finds these files of the nearest finished design in its folder `restart/`."""
    protocol: Annotated[Literal["dakota"], one_of("dakota")] | None = None
    """With `dakota`, the command is called as a Dakota analysis driver, with a parameters file and
    a results file."""
    responses: Texts = []
    """This list names all responses of a Dakota driver, in the driver's order."""
    collect: Texts = []
    """Files that match these patterns are kept whatever `keep` says, and are brought back from
    workers that cannot see the run directory."""
    keep: Annotated[Literal["all", "failed", "none"], one_of("all", "failed", "none")] = "all"
    """The directories of all attempts, of only the failed attempts, or of none are kept."""
    workers: Annotated[int, Field(ge=1, le=limits.WORKERS)] = 1
    """The oracle runs up to this many jobs at once."""
    resources: Resources = Field(default_factory=lambda: Resources.model_validate({}))
    """Each worker reserves these CPUs, GPUs, memory and Ray custom resources."""
    runtime_env: dict[str, Any] = {}
    """The oracle's workers run in this Ray runtime environment, such as `{pip: [scipy]}`."""
    cost: Positive = 1
    """Each run is charged this much against `budget.cost`. Any unit will do, if all oracles use
    it."""
    timeout: Duration | None = None
    """An attempt is ended and fails after this long, for all its steps together. Give seconds, or
    text such as `10m`. By default there is no limit."""
    retries: (
        Annotated[Count, Field(le=100)] | Annotated[list[dict[Name, Any]], Field(max_length=100)]
    ) = 0
    """A failed job gets this many further attempts, each of which is charged. A list gives instead
    the constants that each further attempt changes."""
    max_failures: Annotated[int, Field(ge=1)] = 6
    """The campaign stops when the oracle, or one case of it, fails at this many designs in a row.
    After the oracle's first success, three times as many are allowed."""

    @property
    def kind(self) -> str:
        return "python" if self.python else "command" if self.commands else "manual"

    @property
    def is_told(self) -> bool:
        """A told oracle is answered by a person or through a `Planner`.

        For a `Planner`, an oracle needs no key but its outputs.
        """
        return self.kind == "manual"

    @property
    def is_function(self) -> bool:
        return (self.python or "").startswith(FUNCTION)

    @property
    def runs_on_ray(self) -> bool:
        return not self.is_told and self.slurm is None

    @property
    def commands(self) -> list[list[str]]:
        return [self.command] if self.command else self.steps or []

    @property
    def retry_constants(self) -> list[dict[str, Any]]:
        return [{}] * self.retries if isinstance(self.retries, int) else self.retries

    @property
    def python_targets(self) -> list[str]:
        """The targets are the oracle's own Python code, or its readers that are functions."""
        readers = (source.python for source in self.outputs.values() if source)
        return list(filter(None, [None if self.is_function else self.python, *readers]))

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if sum(map(bool, [self.python, self.command, self.steps, self.manual])) > 1:
            raise ValueError(ONE_KIND)
        foreign = set().union(*_KEYS_OF_KIND.values()) - _KEYS_OF_KIND[self.kind]
        for key in sorted(foreign & self.model_fields_set):
            if self.is_told and not self.manual:
                raise ValueError(ONE_KIND)
            is_raised = key == "unavailable_on" and self.python
            remedy = "raise oracles.Unavailable in its code" if is_raised else "remove it"
            raise KeyProblem((key,), f"does not apply to a {self.kind} oracle; {remedy}")
        if self.python and not (self.is_function or re.fullmatch(PYTHON_TARGET, self.python)):
            raise KeyProblem(("python",), "write file.py:name or package.module:name")
        if self.python and any(map(PLACEHOLDER.search, self.env.values())):
            raise KeyProblem(("env",), "is set once for a Python oracle; read the design from x")
        unread = [name for name, source in self.outputs.items() if source is None]
        if len(unread) < len(self.outputs) and (self.kind != "command" or self.protocol):
            raise KeyProblem(("outputs",), "list the names only; this oracle has no text to search")
        if 0 < len(unread) < len(self.outputs):
            raise KeyProblem(("outputs", unread[0]), "say where to read it: regex, json or column")
        if self.responses and not (self.protocol and set(self.outputs) <= set(self.responses)):
            raise KeyProblem(("responses",), "goes with protocol: dakota, and includes all outputs")
        for key in ("collect", "passes", "restart_from"):
            for index, pattern in enumerate(getattr(self, key)):
                if fault := pattern_fault(pattern):
                    raise KeyProblem((key, index), fault)
        if self.prune and self.kind == "command" and not self.progress:
            raise KeyProblem(("prune",), "needs progress, to know how far a run has come")
        if self.prune and self.stands_in_for:
            raise KeyProblem(("prune",), "a stand-in's runs are always finished; remove this")
        if self.cleanup and self.slurm is not None:
            raise KeyProblem(("cleanup",), "cannot run once Slurm has ended a job; use its epilog")
        if any(map(PLACEHOLDER.search, self.cleanup or ())):
            raise KeyProblem(("cleanup",), "takes no placeholder, as it may run without a design")
        for key in ("resources", "runtime_env") if self.slurm is not None else ():
            if key in self.model_fields_set:
                raise KeyProblem((key,), "is for Ray's workers; ask Slurm under slurm instead")
        return self
