"""The files of Dakota's fork interface, in its standard format."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from oracles.numerals import parse_number
from oracles.outcome import AttemptError, Status
from oracles.templates import as_text

PARAMETERS, RESULTS = "params.in", "results.out"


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


def results(text: str, responses: Sequence[str], wanted: Sequence[str]) -> dict[str, float]:
    """Values come in response order, each with an optional label; derivatives are passed over."""
    if text.lstrip().lower().startswith("fail"):
        raise AttemptError(Status.FAILED, f"the driver wrote {text.strip()!r:.200} to {RESULTS}")
    entries: list[list[str]] = []
    for word in text.partition("[")[0].split():
        is_label = word in responses or not re.match(
            r"[+-]?(\.?\d|nan$|inf(inity)?$)|\*", word, re.I
        )
        if is_label and entries and len(entries[-1]) == 1:
            entries[-1].append(word)
        else:
            entries.append([word])
    by_name = {entry[1]: entry[0] for entry in entries if len(entry) == 2}
    if not by_name.keys() >= set(wanted):
        # A driver that ignores the active set vector writes every response.
        names = (
            responses if len(entries) == len(responses) else [r for r in responses if r in wanted]
        )
        if len(entries) != len(names):
            raise ValueError(
                f"{RESULTS} holds {len(entries)} values, not the {len(names)} asked for"
            )
        by_name = {name: entry[0] for name, entry in zip(names, entries, strict=True)}
    values = {}
    for name in wanted:
        try:
            values[name] = parse_number(by_name[name])
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from None
    return values
