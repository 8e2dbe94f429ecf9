"""A revision in words: what counts, what only teaches, what is set aside, and what runs again."""

import shlex
from collections import defaultdict
from collections.abc import Iterator, Mapping

from oracles.outcome import Status
from orchestrator.campaign.evaluations.records import History
from orchestrator.campaign.evaluations.worth import Ruling
from orchestrator.campaign.space.cube import SCATTERED
from orchestrator.planning.journal import NoJournal
from orchestrator.planning.ledger import Ledger
from orchestrator.planning.requests import Requests
from orchestrator.results.wording import counted, job_numbers
from orchestrator.revision.versions import Lineage
from orchestrator.strategy.snapshot import Layout

MAX_PARTS = 5


def lines(
    before: History,
    after: History,
    rulings: list[Ruling],
    edits: Mapping[str, list[str]],
    lineages: Mapping[str, Lineage],
) -> Iterator[str]:
    for oracle, parts in edits.items():
        named = ", ".join(parts[:MAX_PARTS]) + " and more" * (len(parts) > MAX_PARTS)
        yield f"changed: {oracle} was edited ({named})"
    aside: dict[tuple[str, str], list[int]] = defaultdict(list)
    teaching: dict[tuple[str, str], list[int]] = defaultdict(list)
    for ruling, old, new in zip(rulings, before.jobs, after.jobs, strict=True):
        is_lost = old.has_result or old.before_edit or (old.status is Status.RUNNING and ruling.why)
        if new.before_edit:
            teaching[new.oracle, ruling.why].append(new.id)
        elif is_lost and not (new.has_result or new.status is Status.RUNNING):
            aside[old.oracle, ruling.why or "it cannot be read"].append(old.id)
    reread = sum(ruling.was_read for ruling in rulings)
    again = f", of which {reread} were read again at no cost" if reread else ""
    yield f"kept: {counted(after.results, 'result')}{again}"
    for (oracle, why), jobs in aside.items():
        yield f"set aside, and not deleted: {job_numbers(jobs)} of {oracle}, as {why}"
    for (oracle, why), jobs in teaching.items():
        yield f"only teaching the model: {job_numbers(jobs)} of {oracle}, as {why}"
    if flags := list(_flags(after, lineages)):
        yield f"if the change cannot affect any result, they count again with {' '.join(flags)}"
    yield from _front(before, after)


def _flags(after: History, lineages: Mapping[str, Lineage]) -> Iterator[str]:
    """Yield `--same` for each oracle's latest change, if results only teach because of it."""
    met = {change for job in after.jobs if job.basis for change, _ in job.basis.changes}
    for lineage in lineages.values():
        for change in [own for own in lineage.changes if own in met - set(after.same)][-1:]:
            yield f"--same {shlex.quote(change)}"


def _front(before: History, after: History) -> Iterator[str]:
    then, now = (len(h.campaign.judge.goals.front(h.verdict.values)) for h in (before, after))
    outside = int(after.verdict.outside.sum()) - sum(SCATTERED in d.x for d in after.designs)
    beyond = f"; {counted(outside, 'design')} outside the bounds cannot be on it" if outside else ""
    if after.campaign.least_yield or before.campaign.least_yield:
        beyond = f" as drawn, of which only those that reach the yield count{beyond}"
    yield f"front: {counted(then, 'design')} before, and {now} now{beyond}"
    if not after.unfinished:
        return
    ledger = Ledger(Layout(after.campaign), NoJournal(), after)
    asked = Requests(ledger.layout, ledger, NoJournal(), after).rows
    jobs, cost = ledger.to_complete([number - 1 for number in after.unfinished], asked)
    left, needed = max(ledger.unreserved, 0), ledger.budget_for(cost)
    short = f", but the budget has {left:g} left, so that takes budget.cost={needed:g}"
    if jobs:
        yield (
            f"to run first: {counted(jobs, 'job')} at the best designs, for a cost of {cost:g}"
            f"{short * (not ledger.can_afford(cost))}; other old designs run again only if the "
            "search chooses them"
        )
