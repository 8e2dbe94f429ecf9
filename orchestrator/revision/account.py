"""A revision in words: what is kept, what is set aside, and what would be run again."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping

import numpy as np

from oracles.outcome import Status
from orchestrator.campaign.records import History
from orchestrator.campaign.space import SCATTERED
from orchestrator.planning.journal import NoJournal
from orchestrator.planning.ledger import Ledger
from orchestrator.results.wording import counted, job_numbers
from orchestrator.revision.review import Ruling
from orchestrator.strategy.snapshot import Layout

MAX_PARTS = 5


def lines(
    before: History,
    after: History,
    rulings: list[Ruling],
    edits: Mapping[str, list[str]],
    unseen: Mapping[str, Collection[str]],
) -> Iterator[str]:
    aside: dict[tuple[str, str], list[int]] = defaultdict(list)
    kept: dict[str, list[int]] = defaultdict(list)
    restored = set()  # by an edit that undoes an earlier one
    for ruling, old, new in zip(rulings, before.jobs, after.jobs, strict=True):
        if old.before_edit and not new.before_edit:
            restored.add(new.id)
        if new.has_result:
            kept[new.oracle].append(new.id)
        elif old.has_result or (old.status is Status.RUNNING and ruling.why):
            aside[old.oracle, ruling.why or "it cannot be read"].append(old.id)
    reread = sum(ruling.was_read for ruling in rulings)
    again = f", of which {reread} were read again at no cost" if reread else ""
    yield f"kept: {counted(after.results, 'result')}{again}"
    for (oracle, why), jobs in aside.items():
        yield f"set aside, and not deleted: {job_numbers(jobs)} of {oracle}, as {why}"
    twins = after.measurements.twins
    for oracle, parts in edits.items():
        named = ", ".join(parts[:MAX_PARTS]) + " and more" * (len(parts) > MAX_PARTS)
        if kept_jobs := [job for job in kept[oracle] if job not in restored]:
            yield (
                f"warning: {oracle} was edited ({named}). Results from before the edit still "
                f"count ({job_numbers(kept_jobs)}); --redo {oracle} sets them aside"
            )
            if any(len(twins.rows(row, oracle)) > 1 for row in range(len(after.designs))):
                yield (
                    f"warning: designs that only shared a result of {oracle} need it run again, "
                    "and are off the front until then; undoing the edit brings them back"
                )
        else:
            yield f"changed: {oracle} was edited ({named})"
    for oracle, names in unseen.items():
        if names and kept[oracle]:
            yield (
                f"note: {oracle} does not seem to use {', '.join(sorted(names))}, which changed; "
                f"if it does, add --redo {oracle}"
            )
    yield from _front(before, after)


def _front(before: History, after: History) -> Iterator[str]:
    then, now = (len(h.campaign.judge.goals.front(h.verdict.values)) for h in (before, after))
    outside = int(after.verdict.outside.sum()) - sum(SCATTERED in d.x for d in after.designs)
    beyond = f"; {counted(outside, 'design')} outside the bounds cannot be on it" if outside else ""
    if after.campaign.least_yield or before.campaign.least_yield:
        beyond = f" as drawn, of which only those that reach the yield count{beyond}"
    yield f"front: {counted(then, 'design')} before, and {now} now{beyond}"
    if after.unfinished:
        layout = Layout(after.campaign)
        ledger = Ledger(layout, NoJournal(), after)
        shared = {
            (ledger.twins.rows(number - 1, layout.campaign.tasks.all[task].oracle)[0], task)
            for number in after.unfinished
            for task in np.flatnonzero(ledger.due(number - 1, layout.required))
        }
        due = np.bincount([task for _, task in shared], minlength=len(layout.tasks))
        cost, left = float(layout.costs @ due), max(ledger.unreserved, 0)
        short = f", but the budget has {left:g} left" if not ledger.can_afford(cost) else ""
        if not due.any():
            return
        yield (
            f"to run first: {counted(int(due.sum()), 'job')} at the best designs, for a cost of "
            f"{cost:g}{short}; others are completed as far as they pay"
        )
