"""How one campaign differs from another, and which differences no stored run can follow."""

import json
from collections.abc import Collection, Iterator
from typing import Any

from orchestrator.campaign.definition import Campaign
from orchestrator.campaign.evaluations.basis import abridged
from orchestrator.campaign.space.columns import is_numeric

MAX_NAMED_CASES = 4
_SECTIONS = ("variables", "constants", "formulas", "objectives", "constraints", "scatter")
_OF_ORACLES = (
    "cases",
    "stands_in_for",
    "constants",
    "uses",
    "needs",
    "passes",
    "fail_on",
    "succeed_on",
    "harmless",
    "fail_if",
)
_ELSEWHERE = "Or choose another --out, with the `orchestrator export` of this run as initial.data"


def differences(before: Campaign, after: Campaign) -> list[str]:
    """Describe the changes to what the campaign asks for, or to what its results mean."""
    return [*_between(_meaning(before), _meaning(after)), *_of_cases(before, after)]


def other_differences(before: Campaign, after: Campaign) -> list[str]:
    """Describe the changes to how the campaign is run, such as its budget or workers."""
    both = before.oracles.keys() & after.oracles.keys()
    return list(_between(_settings(before, both), _settings(after, both)))


def former_constants(before: Campaign, after: Campaign) -> dict[str, Any]:
    """Map each new variable that was a constant to the value that all earlier designs had."""
    found = {}
    for name in (name for name in after.variables if name not in before.variables):
        overrides = [o.constants[name] for o in before.oracles.values() if name in o.constants]
        values = [before.constants[name]] if name in before.constants else overrides
        fits = is_numeric(values) or (values and after.variables[name].choices)
        if values and fits and values.count(values[0]) == len(values):
            found[name] = values[0]
    return found


def refusals(before: Campaign, after: Campaign, redo: Collection[str]) -> Iterator[str]:
    """Yield a message, with a remedy, for each change that a stored run cannot follow."""
    for name in before.variables.keys() - after.variables.keys():
        yield (
            f"variables.{name} was removed, but the stored designs differ in it. To hold it still, "
            f"keep it with one value, as in {{values: [1]}} or {{choices: [steel]}}. {_ELSEWHERE}"
        )
    new = after.variables.keys() - before.variables.keys()
    for name in sorted(new - former_constants(before, after).keys()):
        yield (
            f"variables.{name} was added, and the stored designs have no value for it. Resume once "
            "with the value that they had under constants, and the --same that is then printed. "
            "After that, make it a variable"
        )
    for output, owner in before.owners.items():
        heir, still = after.owners.get(output, owner), after.oracles.get(owner)
        is_new = heir not in before.oracles or output not in before.oracles[heir].outputs
        if is_new and not (still and output in still.outputs) and owner not in redo:
            yield (
                f"{output} came from {owner}, and now comes from {heir}. If that is a new name, "
                f"keep the old one; to measure anew, add --redo {owner}. {_ELSEWHERE}"
            )
    if _test_problem(before) != _test_problem(after):
        yield "benchmark names another problem; choose another --out"


def _test_problem(campaign: Campaign) -> set[str]:
    oracles = (o for o in campaign.oracles.values() if o.python == "oracles.problems:ProblemOracle")
    return {str(oracle.options.get("problem")) for oracle in oracles}


def _meaning(campaign: Campaign) -> dict[str, Any]:
    whole = campaign.model_dump(mode="json", by_alias=True, exclude_defaults=True)
    meaning = {f"{s}.{name}": item for s in _SECTIONS for name, item in whole.get(s, {}).items()}
    meaning |= {f"initial.{k}": whole.get("initial", {}).get(k) for k in ("baseline", "try")}
    meaning |= {key: whole.get(key) for key in ("groups", "yield")}
    for name, curve in whole.get("curves", {}).items():
        meaning[f"curves.{name}"] = {key: abridged(value) for key, value in curve.items()}
    for name, oracle in whole["oracles"].items():
        meaning |= {f"oracles.{name}.{key}": oracle.get(key) for key in _OF_ORACLES}
        readers = oracle.get("outputs", {}).items()
        meaning |= {f"oracles.{name}.outputs.{output}": at or {} for output, at in readers}
    return meaning


def _settings(campaign: Campaign, oracles: Collection[str]) -> dict[str, Any]:
    whole = campaign.model_dump(mode="json")
    settings = {key: whole[key] for key in ("seed", "budget", "strategy", "runtime")}
    keys = ("cost", "workers", "timeout", "retries", "max_failures", "keep", "slurm", "prune")
    for name in sorted(oracles):
        settings[f"oracles.{name}"] = {key: whole["oracles"][name][key] for key in keys}
    return settings


def _between(before: dict[str, Any], after: dict[str, Any], prefix: str = "") -> Iterator[str]:
    for key in {**before, **after}:
        old, new = before.get(key), after.get(key)
        if isinstance(old, dict) and isinstance(new, dict):
            yield from _between(old, new, f"{prefix}{key}.")
        elif old is None and new is not None:
            yield f"{prefix}{key} was added" + (f": {_shown(new)}" if new != {} else "")
        elif new is None and old is not None:
            yield f"{prefix}{key} was removed"
        elif old != new:
            yield f"{prefix}{key} was {_shown(old)} and is now {_shown(new)}"


def _of_cases(before: Campaign, after: Campaign) -> Iterator[str]:
    for name in {**before.cases, **after.cases}:
        old, new = before.cases.get(name, {}), after.cases.get(name, {})
        kinds = {
            "added": [case for case in new if case not in old],
            "removed": [case for case in old if case not in new],
            "changed": [case for case in new if old.get(case, new[case]) != new[case]],
        }
        for kind, cases in kinds.items():
            more = [f"{len(cases) - MAX_NAMED_CASES} more"] * (len(cases) > MAX_NAMED_CASES)
            if cases:
                yield f"cases.{name}: {kind} {'; '.join(cases[:MAX_NAMED_CASES] + more)}"


def _shown(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.12g}"
    return (value if isinstance(value, str) else json.dumps(value, ensure_ascii=False))[:200]
