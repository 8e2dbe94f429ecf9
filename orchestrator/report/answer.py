"""The answer in the user's names and units: what to build, how sure that is, and whether to go on.

The report's first screen and the last lines of `run` both show it.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from orchestrator.campaign.evaluations.records import History, State
from orchestrator.report import terminal
from orchestrator.report.terminal import number
from orchestrator.results.economy import economy
from orchestrator.results.flags import described
from orchestrator.results.progress import Progress
from orchestrator.results.wording import counted

# Above this share of failed jobs, the answer warns that failures may hide better designs.
MANY_FAILURES = 0.2
_ARBITRARY_ZERO = re.compile(r"(?i)dB\w*|°\s?[CF]|deg\s?[CF]|[CFK]|kelvin|celsius|pH")


@dataclass(frozen=True)
class Line:
    """A line shows one goal at the recommended design.

    `is_good` says whether the remark is good news, bad news, or neither (None).
    """

    label: str
    value: str
    remark: str = ""
    is_good: bool | None = None

    def __str__(self) -> str:
        return f"{self.label} = {self.value}" + f": {self.remark}" * bool(self.remark)


@dataclass(frozen=True)
class Answer:
    headline: str
    design: int | None = None
    variables: str = ""
    goals: list[Line] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # The notes say how certain the values are.
    budget: str = ""
    doubts: list[str] = field(default_factory=list)

    def lines(self) -> list[str]:
        parts = [self.variables, *map(str, self.goals), *self.notes]
        doubts = [f"In doubt: {doubt}" for doubt in self.doubts]
        lines = [self.headline, *(f"  {part}" for part in parts if part), self.budget, *doubts]
        return [terminal.printable(line) for line in lines if line]


def answer(history: History, progress: Progress) -> Answer:
    campaign, front = history.campaign, progress.front()
    entry = next((own for own in front if own.get("recommended")), None)
    if entry is None:
        return Answer(no_front(history, progress))
    why = "the best that was found"
    if len(campaign.objectives) > 1:
        why = f"the best balanced of the {len(front)} on the front" if front[1:] else why
    x = (f"{campaign.label_of(n)} = {number(v)}" for n, v in entry["x"].items() if v is not None)
    return Answer(
        f"Recommended: design {entry['design']}, {why}.",
        entry["design"],
        ", ".join(x),
        [*_objectives(history, progress, entry), *_limits(history, progress, entry)],
        list(_notes(history, progress, entry)),
        terminal.outlook_line(campaign, progress.outlook, history.results),
        list(_doubts(history, progress, entry)),
    )


def no_front(history: History, progress: Progress) -> str:
    """Return a sentence that says why no design can be recommended."""
    if progress.any_feasible_as_drawn():
        return "Designs are feasible as drawn, but none is known to reach the yield."
    verdict, goals = history.verdict, progress.goals
    is_open = not history.state.is_complete
    if goals.feasible(verdict.values).any():
        return "No design is known to be feasible yet; those that seem so may owe it to the noise."
    if not verdict.verified.any():
        return "No design has been verified" + " yet" * is_open + "."
    return "No feasible design has been found yet." if is_open else "No feasible design was found."


def economy_line(history: History) -> str:
    """Return text that gives the cost, and how many runs were skipped, shared or pruned."""
    own = economy(history)
    spent, coupled = f"{own.spent:g}", f"{own.coupled:g}"
    if own.coupled_seconds >= 1:
        spent += f" ({terminal.duration(own.seconds)} of simulator time)"
        coupled += f" ({terminal.duration(own.coupled_seconds)})"
    failed = f", of which {own.failed} failed" * bool(own.failed)
    # Retries and edits can cost more than one run of everything, which is then no comparison.
    everything = f" Every oracle at the same designs would have cost {coupled}."
    return (
        f"{counted(own.run, 'job')} ran{failed}, for a cost of {spent}."
        + everything * (own.coupled >= round(own.spent, 9))
        + f"\nRuns skipped: {own.skipped.total()}; "
        f"shared: {own.shared.total()}; pruned: {own.pruned}"
        + f", which saved {own.pruning_saved:.6g}" * bool(own.pruned)
        + "."
    )


def _value(progress: Progress, entry: dict[str, Any], name: str) -> tuple[float, float, str]:
    """Return a goal's value, twice its standard deviation, and both as text."""
    value = entry.get("smoothed", entry["values"])[name]
    reach = 2 * progress.uncertainty(entry["design"]).get(name, 0)
    if not reach:
        return value, 0, number(value)
    decimals = 1 - int(np.floor(np.log10(reach)))
    return value, reach, f"{round(value, decimals):.12g} ± {_short(reach, 2)}"


def _short(value: float, digits: int = 3) -> str:
    return f"{float(f'{value:.{digits}g}'):g}"


def _objectives(history: History, progress: Progress, entry: dict[str, Any]) -> Iterator[Line]:
    campaign, row = history.campaign, history.baseline_row
    for goal, (name, objective) in enumerate(campaign.objectives.items()):
        value, reach, text = _value(progress, entry, name)
        base = np.nan if row is None else history.verdict.measured[row, goal]
        if row is None or row + 1 == entry["design"] or not np.isfinite(base):
            yield Line(campaign.label_of(name), text)
            continue
        base = progress.nominal[row, goal] if np.isfinite(progress.nominal[row, goal]) else base
        theirs = f"the baseline's {f'estimated {_short(base, 4)}' if reach else number(base)}"
        gain, remark = objective.sign * (base - value), f"the same as {theirs}"
        if gain:
            has_share = base and not _ARBITRARY_ZERO.fullmatch(campaign.unit_of(name))
            share = f" ({_short(100 * abs(gain / base))}%)" if has_share else ""
            verdict = "better" if gain > 0 else "worse"
            remark = f"{_short(abs(gain))}{share} {verdict} than {theirs}"
        is_clear = abs(gain) > np.hypot(reach, 2 * progress.uncertainty(row + 1).get(name, 0))
        remark += ", which is within the noise" * bool(reach and not is_clear)
        yield Line(campaign.label_of(name), text, remark, bool(gain > 0) if is_clear else None)


def _limits(history: History, progress: Progress, entry: dict[str, Any]) -> Iterator[Line]:
    for name, constraint in history.campaign.constraints.items():
        (value, reach, text), (low, high) = _value(progress, entry, name), constraint.band
        margin, side, edge = min(
            (value - low, "above its lower", low), (high - value, "below its upper", high)
        )
        remark = f"{_short(margin)} {side} limit of {number(float(edge))}"
        if case := entry.get("worst_case", {}).get(name):
            remark += f", in its worst case, {case}"
        remark += ", which is within the noise" * bool(reach > margin)
        yield Line(history.campaign.label_of(name), text, remark, bool(margin >= reach))


def _notes(history: History, progress: Progress, entry: dict[str, Any]) -> Iterator[str]:
    if progress.uncertainty(entry["design"]):
        yield (
            "A value with ± is the model's estimate from all the noisy results, and so differs "
            "from the measurement. The true value is in that range about 19 times in 20."
        )
    if "yield" in entry:
        likely, least = (terminal.share(entry[key]) for key in ("yield", "yield_low"))
        yield f"Under scatter, about {likely} of parts meet every limit, and at least {least}."
    if history.baseline_row == entry["design"] - 1:
        yield "This is the baseline itself."


def _doubts(history: History, progress: Progress, entry: dict[str, Any]) -> Iterator[str]:
    campaign, row = history.campaign, history.baseline_row
    yield from (f"this design is flagged: {described(flag)}" for flag in entry.get("flags", ()))
    if others := sorted({flag.design for flag in progress.flags} - {entry["design"]}):
        yield f"other designs are flagged, and were passed over: {', '.join(map(str, others[:20]))}"
    if row is not None and (progress.goals.excess(history.verdict.at_best)[row] > 0).any():
        yield f"the baseline, design {row + 1}, is infeasible, so it is no fair comparison"
    name = next(iter(campaign.objectives))
    if len(campaign.objectives) == 1 and (reach := _value(progress, entry, name)[1]):
        losses = progress.goals.losses(progress.values[progress.goals.feasible(progress.values)])
        if rivals := int((losses <= losses.min() + reach).sum()) - 1:
            yield f"the noise cannot tell this design from {counted(rivals, 'other')} in {name}"
    failed = sum(job.status.is_failure for job in history.jobs)
    if failed > MANY_FAILURES * (failed + history.results):
        yield f"{counted(failed, 'job')} failed, and better designs may lie where they did"
    if unfinished := [n for n in history.unfinished if not history.verdict.verified[n - 1]]:
        designs = counted(len(unfinished), "design")
        yield f"no new result yet for {designs} that led before the campaign changed"
    if not history.state.is_complete:
        state = "still running" if history.state is State.RUNNING else history.state
        yield f"the campaign is {state}, so the answer may change"
