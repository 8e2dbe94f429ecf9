"""The building blocks of the campaign's schema."""

import math
import re
import warnings
from collections.abc import Mapping
from contextlib import suppress
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    model_validator,
)

from orchestrator.errors import suggestion

PYTHON_TARGET = r"(.+\.py|\w+(\.\w+)*):\w+"

FUNCTION = "(function):"  # This prefix marks an oracle that was given as a Python object.
KeyPath = tuple[str | int, ...]

# pandas would read "1,5h" and "1 5h" as 15 hours, so the form is checked first.
_DURATION = re.compile(r"((\d+\.?\d*|\.\d+) *[a-z]+ *){1,5}|\d+:[0-5]\d:[0-5]\d", re.ASCII)


class KeyProblem(ValueError):
    """A fault at a key below the section being validated."""

    def __init__(self, path: KeyPath, message: str) -> None:
        super().__init__(message)
        self.path = path

    @property
    def located(self) -> str:
        return f"{'.'.join(map(str, self.path))}: {self}" if self.path else str(self)


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @classmethod
    def expand(cls, data: Any) -> Any:
        """Turn a short form into the full mapping."""
        return data

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        data = cls.expand(data)
        if isinstance(data, cls):
            return data
        known = [field.alias or name for name, field in cls.model_fields.items()]
        if not isinstance(data, dict):
            raise ValueError(f"got {data!r:.80}; write `key: value` pairs, from {', '.join(known)}")
        for key in data:
            if key not in known and key.partition(":")[0] in known:
                raise KeyProblem((key,), "put a space after the colon")
            if key not in known:
                advice = cls._home_of(key) or suggestion(key, known)
                raise KeyProblem((key,), f"unknown key; {advice}")
        return {key: value for key, value in data.items() if value is not None}

    @classmethod
    def _home_of(cls, key: str) -> str:
        """Return advice for a key that belongs one level further down, or else an empty text."""
        homes = [
            name
            for name, field in cls.model_fields.items()
            if key in getattr(field.annotation, "model_fields", ())
        ]
        return f"it belongs under {' or '.join(homes)}" if homes else ""


def parse_duration(value: Any) -> float:
    """Return the seconds in a number, or in text such as 90s, 10m, 1h30m or 08:00:00."""
    seconds, text = math.nan, str(value).strip().lower()
    with suppress(ValueError, OverflowError), warnings.catch_warnings(action="ignore"):
        if _DURATION.fullmatch(text):
            from pandas import Timedelta  # This import takes half a second.

            singular = re.sub(r"(?<=[a-z]{2})s\b", "", text).replace("week", "w")
            seconds = Timedelta(singular).total_seconds()
        else:
            seconds = float(text)
    if not 0 < seconds < math.inf:
        raise ValueError(f"{value!r} is not a duration; write seconds, or 30s, 10m, 8h, 2d")
    return seconds


def word_from(spellings: Mapping[str, str]) -> BeforeValidator:
    """Accept any letter case and the given spellings of a keyword."""

    def normalise(value: Any) -> str:
        word = str(value).strip().lower()
        if word not in spellings:
            raise ValueError(f"{value!r} is not known; {suggestion(word, spellings.values())}")
        return spellings[word]

    return BeforeValidator(normalise)


def one_of(*words: str) -> BeforeValidator:
    return word_from({word: word for word in words})


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"expected a number, got {str(value).lower()}")
    return value


def _printable(name: str) -> str:
    if (
        not 0 < len(name) <= 200
        or name != name.strip()
        or re.search(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]", name)
    ):
        raise ValueError(
            f"{name!r:.80} must be 1 to 200 printable characters, with no outer spaces"
        )
    return name


def _compiles(pattern: str) -> str:
    try:
        re.compile(pattern)
    except (re.error, OverflowError, RecursionError) as error:
        raise ValueError(f"not a valid regular expression: {error}") from None
    return pattern


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


def slug(name: str) -> str:
    """Return a form of `name` that is safe for a file or a Ray actor."""
    return re.sub(r"[^\w.-]+", "_", name).lstrip(".-")[:60] or "_"


Name = Annotated[str, AfterValidator(_printable)]
Number = Annotated[float, BeforeValidator(_not_boolean)]
Positive = Annotated[float, Field(gt=0), BeforeValidator(_not_boolean)]
NonNegative = Annotated[float, Field(ge=0), BeforeValidator(_not_boolean)]
Count = Annotated[int, Field(ge=0), BeforeValidator(_not_boolean)]
Duration = Annotated[float, BeforeValidator(parse_duration, json_schema_input_type=float | str)]
Pattern = Annotated[str, AfterValidator(_compiles)]
Texts = Annotated[list[str], BeforeValidator(_as_list, json_schema_input_type=list[str] | str)]
