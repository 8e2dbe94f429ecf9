"""Generated campaigns: each against itself with nothing declared, and against Sobol points."""

from collections import defaultdict
from dataclasses import dataclass
from functools import partial

import numpy as np

from benchmarks.compare import ratio
from benchmarks.generated import ALONE, FURTHER, SHAPES, Generated
from benchmarks.kept import Experiment, KeptRun, markdown
from benchmarks.scores import geometric_mean
from oracles.outcome import Status
from orchestrator.campaign.evaluations.records import DesignRecord, History, JobRecord, Origin
from orchestrator.results.analysis import Analyst
from orchestrator.results.outliers import outliers

SEEDS = range(1000, 1078)  # development used 0 to 103
ALONE_SEEDS = range(2100, 2200)
FURTHER_SEEDS = range(3000, 3002)


@dataclass(frozen=True)
class Draw:
    seed: int
    also: str | None = None

    @property
    def experiment(self):
        return Experiment("sweep")

    @property
    def key(self):
        return " ".join(filter(None, [str(self.seed), self.also and f"and {self.also}"]))

    def compute(self):
        return measured(Generated(self.seed, also=self.also))

    def trace(self):
        return self.experiment.results[self.key]


def measured(problem):
    run = problem.run()
    hidden = problem.run(declared=False) if problem.declares_something else run
    regrets = [problem.regret(problem.points_of([e["x"] for e in r.front])) for r in (run, hidden)]
    found = {
        "groups": problem.groups,
        "regrets": [*regrets, problem.sobol_regret()],
        "unspent": [1 - own.spent / own.campaign.budget.cost for own in (run, hidden)],
        "messages": [run.message, hidden.message],
    }
    history = history_of(run)
    return found | {
        "front": len(run.front),
        "flagged": sum("flags" in entry for entry in run.front),
        "caught": _caught(problem, history),
        "errors": _errors(problem, history),
    }


def history_of(run):
    campaign = run.campaign
    designs = {job.design: run.designs[job.design - 1] for job, _ in run.answers}
    numbers = {design: number for number, design in enumerate(sorted(designs), 1)}
    jobs = [
        JobRecord(
            number,
            numbers[job.design],
            job.oracle,
            Status.DONE if values else Status.FAILED,
            campaign.outcome_of(job.oracle, values).values if values else {},
            case=job.case,
        )
        for number, (job, values) in enumerate(run.answers, 1)
    ]
    records = [DesignRecord(numbers[d], designs[d], Origin.MODEL) for d in sorted(designs)]
    return History(campaign, records, jobs)


def _caught(problem, history):
    """One feasible design's first objective is cut to a tenth, in its worst case.

    None unless that makes it lead the front.
    """
    campaign, judge = history.campaign, history.campaign.judge
    columns = campaign.tasks.quantities[campaign.calculator.needs["f0"][0]].real
    feasible = np.flatnonzero(judge.goals.feasible(history.verdict.values))
    for row in np.random.default_rng(problem.seed).permutation(feasible)[:1]:
        values = history.values.copy()
        values[row, columns.start + values[row, columns].argmax()] /= 10
        if judge.goals.front(judge.verdict(history.given, values).values)[0] == row:
            return bool(outliers(campaign, history.points, values, [row]))
    return None


def _errors(problem, history):
    """How many of the predicted designs' values there are, within 2 deviations, and beyond 5."""
    entries, campaign = Analyst(history).predicted_front(), history.campaign
    values, std = (
        np.array([[entry[key][name] for name in problem.names] for entry in entries], float)
        for key in ("values", "std")
    )
    if not entries:
        return [0, 0, 0]
    misses = np.abs(values - problem.goals(problem.points_of([entry["x"] for entry in entries])))
    scores = (misses / np.maximum(std, 1e-300))[:, ~campaign.judge.known]
    return [scores.size, int((scores <= 2).sum()), int((scores > 5).sum())]


def _ratios(traces):
    declared, hidden, sobol = np.transpose([trace["regrets"] for trace in traces])
    logs = np.log(declared / hidden)
    error = np.exp(2 * logs.std(ddof=1) / np.sqrt(len(logs)))
    ratio = geometric_mean(declared / hidden)
    interval = f"{ratio / error:.2f} to {ratio * error:.2f}"
    return [len(traces), f"{ratio:.2f}", interval, f"{geometric_mean(declared / sobol):.2f}"]


HEADER = ["campaigns", "against nothing declared", "95% interval", "against Sobol points"]


def sweep():
    draws = [*map(Draw, SEEDS), *(Draw(s, also=also) for also in FURTHER for s in FURTHER_SEEDS)]
    yield draws
    traces, groups = [draw.trace() for draw in draws], defaultdict(list)
    for trace in traces:
        for group in ["all", *trace["groups"]]:
            groups[group].append(trace)
    order = ["all", *(name for name in Generated.group_names() if name not in SHAPES)]
    rows = [[name, *_ratios(groups[name])] for name in order if len(groups[name]) > 1]
    count, within, beyond = np.sum([trace["errors"] for trace in traces], axis=0)
    caught = [trace["caught"] for trace in traces if trace["caught"] is not None]
    flagged, front = (sum(trace[key] for trace in traces) for key in ("flagged", "front"))
    short = [
        message.split(".")[0]
        for trace in traces
        for message, unspent in set(zip(trace["messages"], trace["unspent"], strict=True))
        if unspent >= 0.1
    ]
    unexplained = sum(message == "the cost budget is used" for message in short)
    facts = (
        f"{len(short)} of these left a tenth of the budget, {unexplained} without a reason. "
        f"Of {count:,} predicted values, {within / count:.1%} were within 2 deviations, "
        f"and {beyond / count:.1%} beyond 5. Of {len(caught)} results that were made ten times too "
        f"good, {sum(caught)} were flagged; so were {flagged} of {front:,} honest front designs."
    )
    yield f"{markdown(['regret', *HEADER], rows)}\n\n{facts}"


@dataclass(frozen=True)
class Declaration(KeptRun):
    """One small campaign with a single declaration, and the same campaign without it."""

    experiment = Experiment("declarations")

    def compute(self):
        problem = Generated(self.seed, self.problem if self.problem in ALONE else "nothing")
        history = partial(_history, problem, self.problem) if "pruning" in self.problem else None
        is_declared = self.method == "declared"
        run = problem.run(is_declared, history=history)
        return problem.regret(problem.points_of([entry["x"] for entry in run.front]))


def _history(problem, kind, share, values, job):
    """Return values that settle on the final ones, or that say nothing of them until the end."""
    rng = np.random.default_rng([problem.seed, job.design])
    if "uninformative" in kind:
        return dict(zip(problem.names, problem.goals(rng.random((1, problem.dim)))[0], strict=True))
    return {n: v * (1 + rng.normal(0.3, 0.05) * (1 - share) ** 2) for n, v in values.items()}


def one_declaration():
    kinds = ["formulas", "curves", "a useless stand-in", "pruning", "pruning, uninformative"]
    # Only a formula makes it another problem, so the other kinds share their plain campaigns.
    pairs = {
        kind: [
            [Declaration(own, method, seed) for seed in ALONE_SEEDS]
            for own, method in (
                (kind if kind == "formulas" else "nothing", "hidden"),
                (kind, "declared"),
            )
        ]
        for kind in kinds
    }
    yield [run for pair in pairs.values() for side in pair for run in side]
    rows = [
        [kind, len(ALONE_SEEDS), ratio(*([run.trace() for run in side] for side in pair))]
        for kind, pair in pairs.items()
    ]
    yield markdown(["regret with only", "pairs", "against nothing declared"], rows)
