"""An oracle as the campaign file describes it."""

import re
import shlex
from collections import Counter
from pathlib import PurePosixPath
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import (
    AfterValidator,
    BeforeValidator,
    ByteSize,
    ConfigDict,
    Field,
    model_validator,
)

from oracles.templates import PLACEHOLDER
from orchestrator.campaign.schema import limits
from orchestrator.campaign.schema.curves import Column
from orchestrator.campaign.schema.fields import (
    FUNCTION,
    PYTHON_TARGET,
    Count,
    Duration,
    KeyProblem,
    Name,
    NonNegative,
    Pattern,
    Positive,
    Section,
    Texts,
    one_of,
)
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
    """Split as a shell would, but keep each {{ name }} in one piece."""
    if not isinstance(command, str):
        return command
    held = [match[0] for match in PLACEHOLDER.finditer(command)]
    try:
        words = shlex.split(PLACEHOLDER.sub("\0", command.replace("\0", "")))
    except ValueError as error:
        raise ValueError(f"cannot split the command: {error}") from None
    return [re.sub("\0", lambda _: held.pop(0), word) for word in words]


def _inside(path: str) -> str:
    if PurePosixPath(path).is_absolute() or ".." in PurePosixPath(path).parts:
        raise ValueError(f"{path!r} must be a relative path inside the attempt's directory")
    return path


Command = Annotated[
    list[str], Field(min_length=1), BeforeValidator(_split, json_schema_input_type=list[str] | str)
]
Take = Literal["last", "first", "min", "max", "absmax", "mean", "sum"]
AttemptFile = Annotated[str, Field(min_length=1), AfterValidator(_inside)]


class Source(Section):
    """Where a command's output is read."""

    regex: Pattern | None = None
    """The first group of the last match."""
    json_path: str | None = Field(None, alias="json")
    """A path such as forces.drag or modes[0].frequency."""
    column: Column | None = None
    """A table column, by its heading or counted from 1."""
    row: int = -1
    """Counted from 1, or backwards from -1."""
    file: AttemptFile | None = None
    """Standard output when absent. Of a pattern's matches, the last in numeric order."""
    against: Column | None = None
    """For a curve, where its abscissa is: another column, regex or JSON path."""
    python: str | None = None
    """file.py:name; a function of the attempt's directory."""
    take: Annotated[Take, one_of(*get_args(Take))] | None = None
    """Which of several matches or rows counts; the last when absent."""
    after: Pattern | None = None
    """Read only what follows the first match of this regex."""
    until: Pattern | None = None
    """Stop reading at the next match of this regex."""

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if [self.regex, self.json_path, self.column, self.python].count(None) != 3:
            raise ValueError("give exactly one of regex, json and column; or python")
        if self.python is not None and not re.fullmatch(PYTHON_TARGET, self.python):
            raise KeyProblem(("python",), "write file.py:name or package.module:name")
        for key in sorted(self.model_fields_set - {"python"}) if self.python else ():
            raise KeyProblem((key,), "does not go with python, which is given the whole directory")
        if self.file and "*" in self.file and (fault := _pattern_fault(self.file)):
            raise KeyProblem(("file",), fault)
        if self.row == 0 or (self.row != -1 and self.column is None):
            raise KeyProblem(("row",), "goes with column, and counts from 1 or backwards from -1")
        if self.take and self.row != -1:
            raise KeyProblem(("take",), "give take or row, not both")
        for key in ("take", "after", "until") if self.json_path is not None else ():
            if getattr(self, key):
                raise KeyProblem((key,), "goes with regex or column")
        return self


class FailurePattern(Section):
    regex: Pattern
    file: AttemptFile | None = None
    """Standard output and standard error when absent."""
    optional: bool = False
    """A healthy run need not write this file."""

    @classmethod
    def expand(cls, data: Any) -> Any:
        """Plain text, or a list of it, is matched as it stands, in any letter case."""
        texts = [data] if isinstance(data, str) else data
        if isinstance(texts, list) and texts and all(texts):
            return {"regex": "(?i)" + "|".join(map(_as_pattern, map(str, texts)))}
        return data


def _as_pattern(text: str) -> str:
    """`nan` and `inf` match only as whole words, and so not in "nanoseconds" or "info"."""
    whole = {"nan": "nan[qs]?", "inf": "inf(?:inity)?"}.get(text.lower())
    return rf"(?<![a-z]){whole}(?![a-z])" if whole else re.escape(text)


class Unavailability(Section):
    regex: Pattern | None = None
    file: AttemptFile | None = None
    """Standard output and standard error when absent."""
    exit: Annotated[
        list[Annotated[int, Field(ge=1, le=255)]],
        BeforeValidator(
            lambda v: v if isinstance(v, list) else [v], json_schema_input_type=list[int] | int
        ),
    ] = []
    """An exit code, or several."""

    @classmethod
    def expand(cls, data: Any) -> Any:
        if isinstance(data, int):
            raise ValueError(f"for an exit code, write {{exit: {data}}}")
        return FailurePattern.expand(data)

    @model_validator(mode="after")
    def _says_something(self) -> Self:
        if not (self.regex or self.exit):
            raise ValueError("give a text, a regex or an exit code")
        return self


def _counted(names: Any) -> Any:
    """A name, or a list of names, stands for one of each."""
    names = [names] if isinstance(names, str) else names
    return Counter(map(str, names)) if isinstance(names, list) else names


class Progress(Section):
    regex: Pattern
    """Its last match says how far the run has come."""
    of: Positive | str = 1
    """That number at the run's end; or the name of a constant or formula that gives it."""
    file: AttemptFile | None = None
    """Standard output when absent."""


class Resources(Section):
    """Per worker. Any other key is a Ray custom resource."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Positive]

    cpus: NonNegative | None = None
    gpus: NonNegative = 0
    memory: ByteSize | None = None

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        for key in data if isinstance(data, dict) else ():
            meant = key.lower().removeprefix("num_").rstrip("s") + "s"
            if key != meant and meant in ("cpus", "gpus"):
                raise KeyProblem((key,), f"did you mean {meant!r}?")
        return data

    @model_validator(mode="after")
    def _whole_above_one(self) -> Self:
        for name, amount in {"gpus": self.gpus, **self.custom}.items():
            if amount > 1 and amount % 1:
                raise KeyProblem((name,), "Ray takes fractions only below 1; use a whole number")
        return self

    @property
    def custom(self) -> dict[str, float]:
        return dict(self.model_extra or {})


def _by_name(outputs: Any) -> Any:
    outputs = [outputs] if isinstance(outputs, str) else outputs
    if isinstance(outputs, list) and all(isinstance(name, str) for name in outputs):
        if len(set(outputs)) < len(outputs):
            raise ValueError("an output is listed twice; keep one")
        return dict.fromkeys(outputs)
    return outputs


class Oracle(Section):
    python: str | None = None
    """file.py:name or package.module:name; a function or a class."""
    command: Command | None = None
    """A list, or a string split as a shell would; no shell runs."""
    steps: Annotated[list[Command], Field(min_length=1)] | None = None
    """Several commands, run in order in one directory."""
    manual: bool = False
    """A person answers with `orchestrator tell`."""
    outputs: Annotated[
        dict[str, Source | None],
        BeforeValidator(_by_name, json_schema_input_type=dict[str, Source] | list[str] | str),
    ] = {}
    """Only an oracle that another needs may have none."""
    uses: Texts = []
    """The only variables that it is given, and that its outputs depend on; all when absent."""
    needs: Texts = []
    """Oracles that must have finished at the design. It gets their outputs and passed files."""
    passes: Texts = []
    """Files, folders or patterns, for the oracles that need this one."""
    slurm: SlurmOptions | None = None
    """Each job is one sbatch, with these long options."""
    cases: str | None = None
    """A name under `cases`; it runs once in each."""
    stands_in_for: str | None = None
    """The oracle whose outputs this one gives cheaply and inexactly."""
    constants: dict[Name, Any] = {}
    """Add to the campaign's, and override them."""
    options: dict[str, Any] = {}
    """Keyword arguments for a Python oracle."""
    templates: Texts = []
    """Files, or folders of them, whose placeholders are filled in."""
    stdin: AttemptFile | None = None
    """A file in the attempt's directory that each step reads as its standard input."""
    files: Texts = []
    links: Texts = []
    """Large inputs, linked and not copied."""
    env: dict[str, str] = {}
    fail_on: FailurePattern | None = None
    """Text, in any letter case, that marks a run as failed; or {regex, file}."""
    succeed_on: FailurePattern | None = None
    """In the same forms: text without which a run has failed."""
    harmless: FailurePattern | None = None
    """In the same forms: a fatal message of the solver's that does not fail a run."""
    unavailable_on: Unavailability | None = None
    """In the same forms, or {exit}: the oracle cannot work just now, and is tried again later."""
    holds: Annotated[
        dict[str, Annotated[int, Field(ge=1)]],
        BeforeValidator(_counted, json_schema_input_type=dict[str, int] | list[str] | str),
    ] = {}
    """The units under `shared` that each attempt takes."""
    cleanup: Command | None = None
    """Makes the rig safe after an attempt that did not end by itself."""
    repeat_lost: bool = True
    """If false, a lost attempt waits for `redo` or `tell`."""
    fail_if: str | None = None
    """A formula of its outputs as read so far, and of `progress`, that ends and fails a run."""
    progress: Progress | None = None
    prune: bool = False
    """End the runs that are not worth finishing."""
    restart_from: Texts = []
    """Files of the nearest finished design, which each run finds under restart/."""
    protocol: Annotated[Literal["dakota"], one_of("dakota")] | None = None
    responses: Texts = []
    """All responses of a Dakota driver, in its order."""
    collect: Texts = []
    """Result files to bring back from workers that cannot see the run directory."""
    keep: Annotated[Literal["all", "failed", "none"], one_of("all", "failed", "none")] = "all"
    """Which attempts' directories stay."""
    workers: Annotated[int, Field(ge=1, le=limits.WORKERS)] = 1
    resources: Resources = Field(default_factory=lambda: Resources.model_validate({}))
    runtime_env: dict[str, Any] = {}
    """A Ray runtime environment for this oracle's workers."""
    cost: Positive = 1
    timeout: Duration | None = None
    retries: (
        Annotated[Count, Field(le=100)] | Annotated[list[dict[Name, Any]], Field(max_length=100)]
    ) = 0
    """Further attempts after a failure: how many, or the constants that each one changes."""
    max_failures: Annotated[int, Field(ge=1)] = 6
    """Failed jobs in a row that stop the campaign; three times as many after a first success."""

    @property
    def kind(self) -> str:
        return "python" if self.python else "command" if self.commands else "manual"

    @property
    def is_told(self) -> bool:
        """By a person, or through a `Planner`, for which an oracle needs only its outputs."""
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
        """Itself, or its readers that are functions."""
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
                if fault := _pattern_fault(pattern):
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


def _pattern_fault(pattern: str) -> str:
    try:
        parts = PurePosixPath(_inside(pattern)).parts
    except ValueError as error:
        return str(error)
    if not parts or any("**" in part and part != "**" for part in parts):
        return f"{pattern!r} is no file pattern; write *.raw or **/*.raw"
    return ""
