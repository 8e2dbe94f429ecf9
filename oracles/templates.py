"""Fills `{{ name }}` into input files and leaves every other byte alone."""

import codecs
import json
import re
from collections.abc import Collection, Mapping
from typing import Any

PLACEHOLDER = re.compile(r"\{\{([^{}\r\n]{1,256})\}\}")


def as_text(value: Any) -> str:
    """Floats come out with the digits that read back to the same float."""
    return value if isinstance(value, str) else json.dumps(value)


def render(template: str, values: Mapping[str, Any]) -> str:
    def fill(match: re.Match[str]) -> str:
        name = match[1].strip()
        return as_text(values[name]) if name in values else match[0]

    return PLACEHOLDER.sub(fill, template)


def unknown_names(template: str, known: Collection[str]) -> list[tuple[int, str]]:
    """Line and text of what starts like a name but is none; `{{1, 2}}` is the solver's own."""
    return [
        (template.count("\n", 0, match.start()) + 1, name)
        for match in PLACEHOLDER.finditer(template)
        if (name := match[1].strip()) not in known
        and name[:1].isidentifier()
        and not set(name) & set(",;=")
    ]


def decode(template: bytes) -> tuple[str, str]:
    """The text and an encoding that gives the same bytes back."""
    marks = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}
    encoding = marks.get(template[:2], "utf-8")
    try:
        return template.decode(encoding), encoding
    except UnicodeDecodeError:
        return template.decode("latin-1"), "latin-1"


def render_file(template: bytes, values: Mapping[str, Any]) -> bytes:
    text, encoding = decode(template)
    return render(text, values).encode(encoding)
