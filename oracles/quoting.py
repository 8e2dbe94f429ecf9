"""Fills a command's placeholders so that each value stays one value, also inside `sh -c`."""

import os
import re
import shlex
from collections.abc import Mapping, Sequence
from typing import Any

from oracles.templates import PLACEHOLDER, Field, render

_SHELLS = {"sh", "bash", "dash", "zsh", "ksh", "ash"}
_OTHER_SHELLS = {"csh", "tcsh", "fish", "pwsh", "powershell", "su", "flock", "script"}
_JOINERS = {"ssh", "rsh", "watch"}  # These join their arguments, and give them to a shell.
_INTERPRETER = re.compile(r"python[\d.]*|perl|ruby|node|julia|Rscript|octave|matlab|[gm]?awk")
_PLAIN = re.compile(r"[\w@%+=:,./-]+")
_QUOTABLE = re.compile(r"[^\"'\\\n]*")
_CODE_OPTION = re.compile(r"-[a-zA-Z]?[ce]|--?(command|eval|batch)")
# After one of these constructs, the open quotes no longer tell how the shell reads a word.
_NESTING = re.compile(
    rf"\$[({{']|`|<<|(^|\s)#|\b(eval|xargs|{'|'.join(_SHELLS | _OTHER_SHELLS | _JOINERS)})\s"
)
_CLOSED = re.compile(r"""\$\{\w+\}|\$\([^()'"`#\\]*\)""")
_SCRIPT_ENDING = re.compile(r"\.sh\b")


def filled_command(step: Sequence[str], values: Mapping[str, Any]) -> list[str]:
    """Fill a command's placeholders. Raise ValueError if a value cannot be kept whole."""
    words = []
    for index, word in enumerate(step):
        programs = {os.path.basename(earlier) for earlier in step[:index]}
        is_code = bool(index and _CODE_OPTION.fullmatch(step[index - 1]))
        if programs & _JOINERS or (is_code and programs & _OTHER_SHELLS):
            words.append(_guarded(word, values, _PLAIN))
        elif programs & _SHELLS and _follows_a_shell(step[:index]):
            words.append(_script(word, values))
        elif is_code and any(map(_INTERPRETER.fullmatch, programs)) and _is_inline(step[:index]):
            words.append(_guarded(word, values, _QUOTABLE))
        else:
            words.append(render(word, values))
    return words


def _follows_a_shell(words: Sequence[str]) -> bool:
    """Return whether the words end with a shell and its options, one of which is -c."""
    start = max(i for i, word in enumerate(words) if os.path.basename(word) in _SHELLS) + 1
    options = [
        word
        for i, word in enumerate(words[start:], start)
        if not re.fullmatch(r"-\w*o", words[i - 1])
    ]
    is_script = any(re.fullmatch(r"-\w*c\w*", option) for option in options)
    return is_script and all(option.startswith(("-", "+")) for option in options)


def _is_inline(words: Sequence[str]) -> bool:
    start = max(i for i, w in enumerate(words) if _INTERPRETER.fullmatch(os.path.basename(w))) + 1
    return all(word.startswith("-") for word in words[start:])


def _guarded(word: str, values: Mapping[str, Any], safe: re.Pattern[str]) -> str:
    for match in PLACEHOLDER.finditer(word):
        field = Field.parse(match[1], values)
        if field and isinstance(values[field.name], str) and not safe.fullmatch(values[field.name]):
            raise _refusal(field, values)
    return render(word, values)


def _script(script: str, values: Mapping[str, Any]) -> str:
    def fill(match: re.Match[str]) -> str:
        if not (field := Field.parse(match[1], values)):
            return match[0]
        text, before = field.fill(values[field.name]), script[: match.start()]
        if _PLAIN.fullmatch(text.strip() if field.format else text):
            return text
        before = _CLOSED.sub("x", _CLOSED.sub("x", before))
        if _NESTING.search(_SCRIPT_ENDING.sub("", before)) or before.endswith("\\"):
            raise _refusal(field, values)
        quote = _open_quote(before)
        return quote + shlex.quote(text) + quote

    return PLACEHOLDER.sub(fill, script)


def _open_quote(script: str) -> str:
    """Return the quotation mark that is open at the end of a script, if one is."""
    closed = re.match(r"""(?:\\.|[^'"\\]|'[^']*'|"(?:\\.|[^"\\])*")*""", script, re.DOTALL)
    assert closed
    return script[closed.end() : closed.end() + 1]


def _refusal(field: Field, values: Mapping[str, Any]) -> ValueError:
    return ValueError(
        f"{field} can be {field.fill(values[field.name])!r}, which cannot be quoted safely "
        "at that place in the command; "
        f"pass it through env, as in `env: {{VALUE: '{field}'}}`, and read that variable"
    )
