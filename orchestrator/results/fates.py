"""What became of each design, and what went wrong on the way."""

import re
from collections import defaultdict
from typing import Any

import numpy as np

from oracles.outcome import Status
from oracles.templates import as_text
from orchestrator.campaign.evaluations.records import History, JobRecord
from orchestrator.campaign.space.cube import SCATTERED
from orchestrator.results.progress import Progress

# Failures are reported as clustered if they span less than this share of a variable's range.
_NARROW = 0.6
_NUMBER = re.compile(r"[-+]?\d[\d.]*(e[-+]?\d+)?")
_BEFORE_A_CODE = re.compile(r"(?i:\b(err\w*|code|exit\w*|status|signal)\b\W{0,3})$|\b[A-Z]+$")
_MAX_CODES = 4


def fates(history: History, progress: Progress) -> list[str]:
    verdict, goals, oracles = history.verdict, progress.goals, history.campaign.oracles
    statuses = defaultdict(set)
    for job in (
        j
        for j in history.jobs
        if j.oracle in oracles and not history.campaign.only_stands_in(j.oracle)
    ):
        kind = "interrupted" if history.is_interrupted(job) else "running"
        statuses[
            "failed" if job.status.is_failure else kind if job.status.is_open else job.status
        ].update([job.design - 1] if job.status is Status.PRUNED else history.served_by(job))
    rows, is_whole = np.arange(len(history.designs)), ~np.isnan(verdict.measured).any(axis=1)
    is_broken = (goals.excess(verdict.at_best) > 0).any(axis=1)
    tests = {
        "front": np.isin(rows, goals.front(progress.values)),
        "scattered": np.array([SCATTERED in design.x for design in history.designs], dtype=bool),
        "failed": np.isin(rows, list(statuses["failed"])) & ~is_whole,
        "pruned": np.isin(rows, list(statuses[Status.PRUNED])) & ~is_whole,
        "outside": verdict.outside & is_whole & ~is_broken,
        "dominated": goals.feasible(progress.values),
        "nominal": goals.feasible(progress.nominal),
        "unconfirmed": is_whole & np.isnan(progress.nominal).all(axis=1) & ~is_broken,
        "infeasible": is_whole | is_broken,
        "interrupted": np.isin(rows, list(statuses["interrupted"])),
        "running": np.isin(rows, list(statuses["running"])),
    }
    return list(np.select(list(tests.values()), list(tests), "skipped").tolist())


def blocking_limits(history: History) -> list[dict[str, Any]]:
    """Return the constraints that designs have broken, by falling share of designs that did."""
    goals, verdict, found = history.campaign.judge.goals, history.verdict, []
    values = np.where(np.isnan(verdict.measured), verdict.at_best, verdict.measured)
    for goal, (name, excess) in enumerate(
        zip(history.campaign.constraints, goals.excess(values).T, strict=True), goals.objectives
    ):
        if broken := int((excess > 0).sum()):
            whole = goals.excess(verdict.measured)[:, goal - goals.objectives]
            nearest = verdict.measured[np.argmin(np.nan_to_num(whole, nan=np.inf)), goal]
            best = float(nearest) if np.isfinite(nearest) else None
            judged = int(((excess > 0) | ~np.isnan(whole)).sum())
            found.append({"name": name, "broken": broken, "measured": judged, "best": best})
    return sorted(found, key=lambda limit: -limit["broken"] / limit["measured"])


def failure_groups(history: History) -> list[dict[str, Any]]:
    """Return the jobs that failed for good, grouped by their oracle and their cause."""
    said = {attempt.job: attempt.message for attempt in history.attempts}
    alike, groups = defaultdict(list), defaultdict(list)
    for job in (job for job in history.jobs if job.status.is_failure):
        alike[job.oracle, job.status, _NUMBER.sub("", said.get(job.id, ""))].append(job)
    for key, jobs in alike.items():
        for job, codes in zip(jobs, _codes([said.get(job.id, "") for job in jobs]), strict=True):
            groups[*key[:2], (key[2], codes)].append(job)
    return [
        {
            "oracle": oracle,
            "cause": said.get(jobs[0].id) or str(status),
            "jobs": [j.id for j in jobs],
            "where": _where(history, jobs),
        }
        for (oracle, status, _), jobs in sorted(groups.items(), key=lambda pair: -len(pair[1]))
    ]


def _codes(messages: list[str]) -> list[tuple[str, ...]]:
    """Return each message's error codes, as opposed to numbers such as a time or a node.

    A whole number is a code if a word before it says so, or if a few values recur in its place.
    """
    places = zip(*(_NUMBER.finditer(message) for message in messages), strict=False)
    codes = []
    for matches in places:
        texts = [match[0].strip("+-.") for match in matches]
        recurs = len(set(texts)) <= min(len(texts) / 2, _MAX_CODES)
        is_named = _BEFORE_A_CODE.search(matches[0].string[: matches[0].start()])
        codes += [texts] if all(map(str.isdigit, texts)) and (recurs or is_named) else []
    return list(zip(*codes, strict=True)) or [()] * len(messages)


def _where(history: History, jobs: list[JobRecord]) -> list[str]:
    """Return phrases for what the failed jobs share: a case, a choice, or a variable's range."""
    campaign, cases = history.campaign, {job.case for job in jobs}
    rows, oracle = sorted({job.design - 1 for job in jobs}), jobs[0].oracle
    used = campaign.dependence.of_oracle(oracle) if oracle in campaign.oracles else ()
    found = [f"the case {jobs[0].case}"] * (len(cases) == 1 and None not in cases)
    for name, variable in campaign.variables.items():
        values = [history.designs[row].x[name] for row in rows]
        if None in values or name not in used:
            continue
        if variable.choices:
            found += [f"{name} = {as_text(values[0])}"] * (values.count(values[0]) == len(values))
        elif np.ptp(history.points[rows, campaign.space.axes[name].start]) < _NARROW:
            low, high = min(values), max(values)
            found.append(
                f"{name} = {low:.4g}" if low == high else f"{name} from {low:.4g} to {high:.4g}"
            )
    return found[:8]
