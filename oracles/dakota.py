"""The files of Dakota's fork interface, in its standard format."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from oracles.numerals import parse_number
from oracles.outcome import AttemptError, Status
from oracles.templates import as_text

PARAMETERS, RESULTS = "params.in", "results.out"
ENVIRONMENT = {"DAKOTA_PARAMETERS_FILE": PARAMETERS, "DAKOTA_RESULTS_FILE": RESULTS}
_VALUE = re.compile(r"(?i)[+-]?(\.?\d[\d.,edq+-]*|nan\S*|inf(inity)?|\d\.#\w+)|\*+")


def parameters(
    x: Mapping[str, Any], responses: Sequence[str], wanted: Sequence[str], job: int
) -> str:
    continuous = [(i, name) for i, name in enumerate(x, 1) if isinstance(x[name], float)]
    rows: list[tuple[Any, str]] = [(len(x), "variables")]
    rows += [(f"{v:.16e}" if isinstance(v, float) else as_text(v), name) for name, v in x.items()]
    rows += [(len(responses), "functions")]
    rows += [(int(name in wanted), f"ASV_{i}:{name}") for i, name in enumerate(responses, 1)]
    rows += [(len(continuous), "derivative_variables")]
    rows += [(index, f"DVV_{i}:{name}") for i, (index, name) in enumerate(continuous, 1)]
    rows += [(0, "analysis_components"), (job, "eval_id")]
    return "".join(f"{value:>43} {tag}\n" for value, tag in rows)


def arguments(step: list[str]) -> list[str]:
    """Return a command with the parameters and results files appended, unless it places them."""
    places = {"{PARAMETERS}": PARAMETERS, "{RESULTS}": RESULTS}
    filled = [re.sub(r"(?<![{$])\{(PARAMETERS|RESULTS)\}", lambda m: places[m[0]], w) for w in step]
    has_both = filled != step and all(name in " ".join(filled) for name in places.values())
    return filled if has_both or PARAMETERS in filled else [*filled, PARAMETERS, RESULTS]


def results(
    text: str,
    responses: Sequence[str],
    wanted: Sequence[str],
    others: Sequence[str] = (),
    optional: Sequence[str] = (),
) -> dict[str, tuple[float, int]]:
    """Return each wanted value in a results file, with its line number.

    The values come in response order, each with an optional label. `others` are the campaign's
    other names, which no value of this driver may be mistaken for.
    """
    if text.lstrip().lower().startswith("fail"):
        raise AttemptError(Status.FAILED, f"the driver wrote {text.strip()!r:.200} to {RESULTS}")
    entries = _entries(text, [*responses, *others])
    by_name = {entry.name: entry for entry in entries}
    for entry in entries:
        if not entry.name and entry.label.lower() in ("fail", "failed"):
            raise AttemptError(Status.FAILED, f"the driver wrote {entry.label} to {RESULTS}")
        if re.match(r"[eEdD][+-]\d+\b", entry.label):
            raise ValueError(f"{RESULTS} has a space inside the number {entry.value} {entry.label}")
        if entry.name in wanted and entry.value != by_name[entry.name].value:
            raise ValueError(f"{RESULTS} holds two values for {entry.name}")
    if not by_name.keys() >= set(wanted) - set(optional):
        # A driver that ignores the active set vector writes every response.
        names = (
            responses if len(entries) == len(responses) else [r for r in responses if r in wanted]
        )
        if len(entries) != len(names):
            raise ValueError(
                f"{RESULTS} holds {len(entries)} values, not the {len(names)} asked for"
            )
        by_name = dict(zip(names, entries, strict=True))
        for name, entry in by_name.items():
            if entry.name not in (None, name):
                raise ValueError(f"{RESULTS} gives {entry.name} where {name} belongs")
    values = {}
    for name in filter(by_name.__contains__, wanted):
        try:
            values[name] = parse_number(by_name[name].value), by_name[name].line
        except ValueError as error:
            if name not in optional:
                raise ValueError(f"{name}: {error}") from None
    return values


@dataclass
class _Entry:
    value: str
    line: int
    label: str = ""
    name: str | None = None  # This is the response that the label refers to.


def _entries(text: str, names: Sequence[str]) -> list[_Entry]:
    """Parse the values and labels. Derivatives, which begin with "[" and a number, are skipped."""
    entries: list[_Entry] = []
    values = re.split(r"(?<!\S)\[(?=[-+.\deEdD\s\[]*(?:\]|$))|(?<=\w)\[(?=\s)", text)[0]
    for number, line in enumerate(values.split("\n"), 1):
        for word in line.split():
            is_value = word not in names and _VALUE.fullmatch(word)
            last = entries[-1] if entries else None
            if last and not is_value and (not last.label or last.line == number):
                last.label = f"{last.label} {word}".strip()
                last.name = _meant(last.label, names)
            else:
                entries.append(_Entry(word, number))
    return entries


def _meant(label: str, names: Sequence[str]) -> str | None:
    def bare(name: str) -> str:
        return re.sub(r"\s*[(\[].*[)\]]$", "", name).casefold()

    close = [name for name in names if bare(name) == bare(label)]
    close = close or [name for name in names if bare(name) in re.findall(r"\w+", label.casefold())]
    return label if label in names else close[0] if len(set(close)) == 1 else None
