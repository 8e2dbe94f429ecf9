"""The `yield` command."""

import json
from contextlib import closing
from pathlib import Path
from typing import Any

from orchestrator.campaign.evaluations.records import State
from orchestrator.errors import InputError
from orchestrator.report.terminal import number, printable, share
from orchestrator.result import load_result
from orchestrator.store.reading import read_history
from orchestrator.store.writing import Store


def print_yield(
    directory: Path, design: int, assignments: list[str], runs: int, as_json: bool
) -> None:
    estimate = load_result(directory)._yield(design, dict(map(_scatter, assignments)))
    found = estimate.findings()
    lines = described(found)
    if runs:
        parts, history = estimate.parts_to_run(runs), read_history(directory)
        with closing(Store.for_command(directory)) as store:
            for part in parts:
                store.append_to_fact("tries", part)
            store.commit()
        cost, budget = len(parts) * history.campaign.judge.whole_cost, history.campaign.budget.cost
        when = "next" if history.state is State.RUNNING else "first when the campaign is resumed"
        if budget and history.spent + cost > budget:
            when = f"once you resume with budget.cost at {history.spent + cost:g} or more"
        lines.append(f"{len(parts)} scattered parts are stored, and run {when}. Then ask again.")
    print(json.dumps(found, indent=2) if as_json else "\n".join(map(printable, lines)))


def described(found: dict[str, Any]) -> list[str]:
    estimates = f"{share(found['yield'])}, and at least {share(found['yield_low'])}"
    failed = f"; {found['failed_runs']} failed, which counts against it" * bool(
        found["failed_runs"]
    )
    lines = [f"design {found['design']}: an estimated yield of {estimates}"]
    lines += [f"limited by {found['limited_by']}"] * bool(found["limited_by"])
    lines += [f"tighten first: {found['tighten']}"] * bool(found["tighten"])
    lines += [f"{name} scatters by {number(std)}" for name, std in found["spread"].items() if std]
    return [*lines, f"runs of scattered parts: {found['runs']}{failed}"]


def _scatter(assignment: str) -> tuple[str, Any]:
    name, equals, text = assignment.rpartition("=")
    if not equals:
        raise InputError(
            f"{assignment!r}: write NAME=SCATTER, such as width=0.2 or width=within:1%"
        )
    kind, colon, size = text.strip("{} ").partition(":")
    return name, {kind.strip(): size.strip()} if colon else text
