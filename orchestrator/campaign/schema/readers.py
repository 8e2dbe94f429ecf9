"""What to look for in the files of a run: its outputs, its progress, and signs of failure."""

import re
from pathlib import PurePosixPath
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    model_validator,
)

from orchestrator.campaign.schema.curves import Column
from orchestrator.campaign.schema.fields import (
    PYTHON_TARGET,
    KeyProblem,
    Pattern,
    Positive,
    Section,
    one_of,
)


def _inside(path: str) -> str:
    if PurePosixPath(path).is_absolute() or ".." in PurePosixPath(path).parts:
        raise ValueError(f"{path!r} must be a relative path inside the attempt's directory")
    return path


def pattern_fault(pattern: str) -> str:
    try:
        parts = PurePosixPath(_inside(pattern)).parts
    except ValueError as error:
        return str(error)
    if not parts or any("**" in part and part != "**" for part in parts):
        return f"{pattern!r} is no file pattern; write *.raw or **/*.raw"
    return ""


Take = Literal["last", "first", "min", "max", "absmax", "mean", "sum"]
AttemptFile = Annotated[str, Field(min_length=1), AfterValidator(_inside)]


class Source(Section):
    """A reader, which says where one output of a command is found."""

    regex: Pattern | None = None
    """The value is the first group of this regular expression. The last match counts, unless `take`
    says otherwise. `^` and `$` match at each line."""
    json_path: str | None = Field(None, alias="json")
    """The value is read from JSON at this path, such as `forces.drag` or `modes[0].frequency`."""
    column: Column | None = None
    """The value is read from this column of a table. Give its heading, or its number from 1."""
    row: int = -1
    """The value is read from this row of `column`, counted from 1 or backwards from -1."""
    file: AttemptFile | None = None
    """The value is read from this file in the attempt's directory, or by default from standard
    output. For a pattern such as `out/*/force.dat`, the last match in numeric order is read."""
    against: Column | None = None
    """A curve's abscissa is read from this other column, regular expression or JSON path."""
    python: str | None = None
    """This function, written as `file.py:name`, is called with the attempt's directory and returns
    the value. It cannot be combined with any other key of the reader."""
    take: Annotated[Take, one_of(*get_args(Take))] | None = None
    """This rule reduces several matches or rows to one value. The default is `last`, and `absmax`
    gives the largest magnitude, without its sign."""
    after: Pattern | None = None
    """Only the text after the first match of this regular expression is read."""
    until: Pattern | None = None
    """Reading stops at the first match of this regular expression that follows `after`."""

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if [self.regex, self.json_path, self.column, self.python].count(None) != 3:
            raise ValueError("give exactly one of regex, json and column; or python")
        if self.python is not None and not re.fullmatch(PYTHON_TARGET, self.python):
            raise KeyProblem(("python",), "write file.py:name or package.module:name")
        for key in sorted(self.model_fields_set - {"python"}) if self.python else ():
            raise KeyProblem((key,), "does not go with python, which is given the whole directory")
        if self.file and "*" in self.file and (fault := pattern_fault(self.file)):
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
    """The run's output is searched for this regular expression."""
    file: AttemptFile | None = None
    """This file is searched. By default, standard output and standard error are searched."""
    optional: bool = False
    """If true, a healthy run need not write `file`."""

    @classmethod
    def expand(cls, data: Any) -> Any:
        """Turn plain text, or a list of texts, into a literal regex that ignores letter case."""
        texts = [data] if isinstance(data, str) else data
        if isinstance(texts, list) and texts and all(texts):
            return {"regex": "(?i)" + "|".join(map(_as_pattern, map(str, texts)))}
        return data


def _as_pattern(text: str) -> str:
    """Return a regex that matches `text` literally.

    `nan` and `inf` match only as whole words, and so not in "nanoseconds" or "info".
    """
    whole = {"nan": "nan[qs]?", "inf": "inf(?:inity)?"}.get(text.lower())
    return rf"(?<![a-z]){whole}(?![a-z])" if whole else re.escape(text)


class Unavailability(Section):
    regex: Pattern | None = None
    """The oracle counts as unavailable if a run's output matches this regular expression."""
    file: AttemptFile | None = None
    """This file is searched for `regex`. The default is standard output and standard error."""
    exit: Annotated[
        list[Annotated[int, Field(ge=1, le=255)]],
        BeforeValidator(
            lambda v: v if isinstance(v, list) else [v], json_schema_input_type=list[int] | int
        ),
    ] = []
    """The oracle counts as unavailable if a run ends with this exit code, or with any in a list."""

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


class Progress(Section):
    regex: Pattern
    """The last match of this regular expression gives a number, such as the iteration, that says
    how far the run has come."""
    of: Positive | str = 1
    """The number that `regex` finds reaches this value at the end of a run. Give a number, or the
    name of a constant or formula."""
    file: AttemptFile | None = None
    """This file is searched for `regex`. By default, standard output is searched."""
