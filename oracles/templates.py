"""Fills `{{ name }}` and `{{ name:format }}` into input files; every other byte stays."""

import json
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from oracles.text import exact_encoding

PLACEHOLDER = re.compile(r"\{\{([^{}\r\n]{1,256})\}\}")
# Solvers such as CalculiX read this many characters of a number, and silently drop the rest.
MAX_NUMBER_LENGTH = 20
_WITH_BRACES = re.compile(r"\{\{((?:[^{}\r\n\"']|\"[^\"\r\n]*\"|'[^'\r\n]*'){1,256})\}\}")
_FORMAT = re.compile(
    r"(?:.?[<>=^])?[-+ ]?z?#?0?(?P<width>\d{1,4})?[,_]?"
    r"(?:\.(?P<precision>\d\d?))?(?P<type>[deEfFgGs%]?)"
)
_BARE_EXPONENT = re.compile(r'"(?:[^"\\]|\\.)*"|(?<![\d.])(\d+)(e[-+]\d+)')


def as_text(value: Any) -> str:
    """Return a value as text. A float gets the digits that read back to the same float."""
    return value if isinstance(value, str) else json.dumps(value)


@dataclass(frozen=True)
class Field:
    """A placeholder: a name, and one of Python's formats or none."""

    name: str
    format: str = ""

    @classmethod
    def parse(cls, inner: str, known: Collection[str]) -> "Field | None":
        inner = inner.strip()
        if inner in known:
            return cls(inner)
        name, _, spec = inner.rpartition(":")
        return (
            cls(name.strip(), spec) if name.strip() in known and _FORMAT.fullmatch(spec) else None
        )

    @property
    def digits(self) -> tuple[int | None, int | None]:
        """This many decimals, and this many significant digits, survive the format."""
        match = _FORMAT.fullmatch(self.format)
        assert match
        kind, precision = match["type"].lower(), int(match["precision"] or 6)
        if kind in ("f", "%", "d"):
            return {"f": precision, "%": precision + 2, "d": 0}[kind], None
        if kind == "s" or not (kind or match["precision"]):
            return None, None
        return None, precision + 1 if kind == "e" else max(precision, 1)

    def fill(self, value: Any) -> str:
        """Return the value in this field's format, or raise ValueError if it does not fit."""
        text, match = as_text(value), _FORMAT.fullmatch(self.format)
        assert match
        if not self.format:
            is_long = isinstance(value, float) and len(text) > MAX_NUMBER_LENGTH
            text = f"{value:.13g}" if is_long else text
            # Nastran refuses 1e-05, and YAML 1.1 takes it for text.
            return text if isinstance(value, str) else _BARE_EXPONENT.sub(_with_point, text)
        if match["type"] == "d" and isinstance(value, float) and value.is_integer():
            value = int(value)
        is_text = match["type"] == "s" or (isinstance(value, bool) and not match["type"])
        try:
            filled = format(text if is_text else value, self.format)
        except (ValueError, TypeError):
            raise ValueError(f"{self} cannot format {text}") from None
        if len(filled) > int(match["width"] or len(filled)):
            raise ValueError(f"{filled} is too wide for the {match['width']} characters of {self}")
        return filled

    def loses(self, value: Any) -> bool:
        """Return whether the format writes a value as zero, though it exceeds rounding error."""
        decimals = self.digits[0] if isinstance(value, float) else None
        return decimals is not None and 1e-9 < abs(value) * 10**decimals <= 0.5

    def __str__(self) -> str:
        return f"{{{{ {self.name}{self.format and ':'}{self.format} }}}}"


def _with_point(match: re.Match[str]) -> str:
    return f"{match[1]}.0{match[2]}" if match[1] else match[0]


def render(template: str, values: Mapping[str, Any]) -> str:
    def fill(match: re.Match[str]) -> str:
        field = Field.parse(match[1], values)
        return field.fill(values[field.name]) if field else match[0]

    return PLACEHOLDER.sub(fill, template)


def fields(template: str, known: Collection[str]) -> Iterator[tuple[int, Field]]:
    for line, inner in _braced(template, PLACEHOLDER):
        if field := Field.parse(inner, known):
            yield line, field


def formatted_fields(template: str) -> Iterator[tuple[int, Field]]:
    """Yield each placeholder that has a format, with its line."""
    for line, inner in _braced(template, PLACEHOLDER):
        if ":" in inner and (field := Field.parse(inner, [inner.rpartition(":")[0].strip()])):
            yield line, field


def unknown_names(template: str, known: Collection[str]) -> list[tuple[int, str]]:
    """Return the line and text of whatever is meant to be filled in, but is no placeholder.

    A list such as `{{1, 2}}` is the solver's own.
    """
    found = []
    for line, inner in sorted({*_braced(template, PLACEHOLDER), *_braced(template, _WITH_BRACES)}):
        top_level = re.sub(r"\"[^\"]*\"|'[^']*'|\(.*\)|:[^\s,]*,\.?\d*\w?$", "", inner)
        is_meant = inner[:1].isidentifier() or bool(named_in(inner, known))
        if is_meant and not set(top_level) & set(",;=") and not Field.parse(inner, known):
            found.append((line, inner))
    return found


def named_in(text: str, known: Collection[str]) -> list[str]:
    bare = re.sub(r"\"[^\"]*\"|'[^']*'", " ", text)
    bare += " " + " ".join(re.findall(r"\{(\w+)", text))
    return [name for name in known if re.search(rf"(?<![\w.]){re.escape(name)}(?!\w)", bare)]


def render_file(template: bytes, values: Mapping[str, Any]) -> bytes:
    encoding = exact_encoding(template)
    return render(template.decode(encoding), values).encode(encoding)


def _braced(template: str, pattern: re.Pattern[str]) -> Iterator[tuple[int, str]]:
    line, counted = 1, 0
    for match in pattern.finditer(template):
        line, counted = line + template.count("\n", counted, match.start()), match.start()
        yield line, match[1].strip()
