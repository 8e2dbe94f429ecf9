"""What pruning saves, on simulations whose histories are replayed to the optimiser."""

import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

import numpy as np

from benchmarks.calibration import log
from benchmarks.kept import Experiment, KeptRun, markdown
from benchmarks.problems import histories
from benchmarks.scores import geometric_mean
from benchmarks.tasks import HERE
from oracles.command import CommandOracle
from orchestrator import Campaign, Planner, load_campaign
from orchestrator.campaign.goals import hypervolume
from orchestrator.inputs.specs import worker_spec

SEEDS = range(100, 110)  # development used 0 to 7
BUDGET = 30


@cache
def _foam():
    """The diffuser for a fixed number of iterations, with the history of its inlet's pressure."""
    flow, history = "oracles.flow", "{file: case/postProcessing/inlet/0/p, column: 2, against: 1}"
    changes = [f"{flow}.{key}=null" for key in ("succeed_on", "fail_if")] + [
        f"{flow}.restart_from=[]"
    ]
    changes += [f"{flow}.constants={{relax: 0.7, iterations: {histories.STEPS}}}"]
    changes += [f"{flow}.outputs={{pressure: {history}}}"]
    campaign = load_campaign(HERE.parent / "examples/diffuser/campaign.yaml", changes)
    return campaign, CommandOracle(worker_spec(campaign, "flow"))


def diffuser(x):
    campaign, oracle = _foam()
    with tempfile.TemporaryDirectory() as folder:
        design = {name: x[name] for name in campaign.variables}
        outcome = oracle.evaluate(campaign.inputs(design, "flow"), 1, Path(folder))
    return {"inlet": list(outcome.values["pressure"].y)}


@dataclass(frozen=True)
class Problem:
    simulate: Callable
    variables: dict
    objectives: dict  # each with its reference
    limits: dict = field(default_factory=dict)
    held_out: bool = True


_NETWORK = {"rate": log(1e-3, 0.5), "decay": log(1e-6, 1e-2), "scale": log(0.1, 3)}
_NETWORK["width"] = log(4, 64) | {"type": "int"}
_GAINS = {"kp": log(0.1, 10), "ki": log(0.03, 5), "kd": log(0.03, 5)}
_CAR = {
    "spring": log(8e3, 6e4),
    "stop": log(1e5, 1e8),
    "bump": log(200, 6e3),
    "rebound": log(200, 6e3),
}
PROBLEMS = {
    "controller": Problem(histories.controller, _GAINS, {"error": 5}, {"overshoot": 0.05}, False),
    "network": Problem(histories.network, _NETWORK, {"loss": 0.3}),
    "diffuser": Problem(
        diffuser, {"h1": [1, 1.6], "h2": [1, 2.2], "h3": [1.2, 2.6]}, {"inlet": 0.3}
    ),
    "late_bloomer": Problem(
        histories.late_bloomer, dict.fromkeys("abc", (0, 1)), {"loss": 1}, held_out=False
    ),
    "controller, 2 objectives": Problem(
        histories.controller, _GAINS, {"error": 4, "overshoot": 0.3}, held_out=False
    ),
    "network and its width": Problem(histories.network, _NETWORK, {"loss": 0.1, "width": 65}),
    "suspension": Problem(histories.suspension, _CAR, {"comfort": 1.8, "grip": 0.3}),
}


class Score:
    """The hypervolume of the finished runs, against the cost."""

    def __init__(self, problem):
        self._problem, self._losses, self.curve = problem, [], []

    def finished(self, x, history, spent):
        problem, values = self._problem, x | {name: own[-1] for name, own in history.items()}
        if all(values[name] <= limit for name, limit in problem.limits.items()):
            self._losses.append([values[name] for name in problem.objectives])
            reference = np.array(list(problem.objectives.values()), dtype=float)
            self.curve.append([spent, hypervolume(np.array(self._losses), reference)])


def ours(problem, seed, prune, tuning=None):
    outputs = [
        name for name in {**problem.objectives, **problem.limits} if name not in problem.variables
    ]
    text = {
        "name": "pruned",
        "seed": seed,
        "variables": {
            n: list(v) if isinstance(v, tuple) else v for n, v in problem.variables.items()
        },
        "objectives": {n: {"goal": "min", "reference": r} for n, r in problem.objectives.items()},
        "constraints": {name: {"max": limit} for name, limit in problem.limits.items()},
        "oracles": {"run": {"manual": True, "outputs": outputs, "prune": prune}},
        "budget": {"cost": BUDGET},
    }
    planner, score = (
        Planner(Campaign.model_validate(text), **{"_tuning": tuning} if tuning else {}),
        Score(problem),
    )
    while jobs := planner.ask():
        history = problem.simulate(jobs[0].x)
        steps = [
            dict(zip(history, row, strict=True)) for row in zip(*history.values(), strict=True)
        ]
        if all(planner.report(jobs[0], i / len(steps), v) for i, v in enumerate(steps[:-1], 1)):
            planner.tell(jobs[0], steps[-1])
            score.finished(jobs[0].x, history, planner.spent)
    return score.curve


def optuna_with(pruner, problem, seed):
    """TPE. It prunes on one value, so a broken limit is added to the objective."""
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    pruners = {
        "median": optuna.pruners.MedianPruner(4, 2),
        "hyperband": optuna.pruners.HyperbandPruner(3, histories.STEPS),
    }
    sampler = optuna.samplers.TPESampler(seed=seed)
    study = optuna.create_study(study_name=str(seed), sampler=sampler, pruner=pruners[pruner])
    score, spent, (objective,) = Score(problem), 0.0, problem.objectives
    while spent + 1 <= BUDGET:
        trial, x = study.ask(), {}
        for name, v in problem.variables.items():
            v = v if isinstance(v, dict) else {"min": v[0], "max": v[1]}
            suggest = trial.suggest_int if v.get("type") else trial.suggest_float
            x[name] = suggest(name, v["min"], v["max"], log=v.get("log", False))
        history = problem.simulate(x)
        excess = sum(
            np.maximum(np.array(history[n]) - limit, 0) for n, limit in problem.limits.items()
        )
        for step, value in enumerate(values := history[objective] + 20 * np.asarray(excess), 1):
            spent += 1 / len(values)
            trial.report(value, step)
            if step < len(values) and trial.should_prune():
                study.tell(trial, state=optuna.trial.TrialState.PRUNED)
                break
        else:
            study.tell(trial, value)
            score.finished(x, history, spent)
    return score.curve


class Run(KeptRun):
    experiment = Experiment("pruning")

    def compute(self):
        if self.method in ("whole", "prune"):
            return ours(PROBLEMS[self.problem], self.seed, self.method == "prune")
        return optuna_with(self.method, PROBLEMS[self.problem], self.seed)


COSTS = np.arange(1, 4 * BUDGET + 1) / 4


def median_curve(curves):
    """At each of COSTS."""
    return np.median(
        [[max((v for at, v in c if at <= cost), default=0) for cost in COSTS] for c in curves],
        axis=0,
    )


def cost_share(curve, whole):
    """Of what the unpruned campaign spends to get where it is at three points of its budget."""
    goals = [whole[share * BUDGET >= COSTS][-1] for share in (0.5, 0.75, 1)]
    costs = [
        [COSTS[min((own < goal).sum(), len(COSTS) - 1)] for goal in goals] for own in (curve, whole)
    ]
    return geometric_mean(np.divide(*costs)), bool(curve[-1] < goals[-1])


def pruning():
    methods = {
        n: ["whole", "prune", *["median", "hyperband"] * (len(p.objectives) == 1)]
        for n, p in PROBLEMS.items()
    }
    runs = {(n, m): [Run(n, m, seed) for seed in SEEDS] for n, own in methods.items() for m in own}
    yield [run for own in runs.values() for run in own]
    rows = []
    for name, problem in PROBLEMS.items():
        curves = {m: [run.trace() for run in runs[name, m]] for m in methods[name]}
        whole, *others = map(median_curve, curves.values())
        shares = [
            f"{'over ' * short}{share:.0%}"
            for share, short in (cost_share(c, whole) for c in others)
        ]
        ends = {m: np.array([c[-1][1] if c else 0 for c in own]) for m, own in curves.items()}
        gains = [np.count_nonzero(np.diff([0, *(v for _, v in c)]) > 0) for c in curves["prune"]]
        best = max(own.max() for own in ends.values())
        regrets = [geometric_mean(1.001 - ends[m] / best) for m in ("prune", "whole")]
        rows.append(
            [
                name + " *" * (not problem.held_out),
                *[*shares, "", ""][:3],
                f"{np.divide(*regrets):.2f}",
                f"{np.median(gains) / BUDGET:.0%}",
            ]
        )
    header = [
        "problem",
        "cost with `prune`",
        "Optuna, median",
        "Optuna, Hyperband",
        "regret with `prune`, against without",
        "spent on runs that joined the front",
    ]
    yield markdown(header, rows)


_TALKER = """
import sys, time
line = "Time = %d\\nresidual = 1e-3 and some more of the text that a solver prints at every step\\n"
for step in range(int(sys.argv[1]) * 100):
    sys.stdout.write((line % step) * (10_000 // len(line)))
    sys.stdout.flush()
    time.sleep(0.01)
print("DIVERGED at", time.time(), flush=True)
time.sleep(60)
"""


def measure_watching(seconds=30):
    oracle = {"command": [sys.executable, "-c", _TALKER, str(seconds)], "fail_on": "diverged"}
    oracle |= {"outputs": {"residual": {"regex": r"residual = (\S+)"}}, "fail_if": "residual > 1"}
    oracle["progress"] = {"regex": r"Time = (\S+)", "of": 100 * seconds}
    text = {"name": "talk", "variables": {"a": [0, 1]}, "objectives": {"residual": "min"}}
    campaign = Campaign.model_validate(text | {"oracles": {"o": oracle}, "budget": {"cost": 1}})
    with (
        closing(CommandOracle(worker_spec(campaign, "o"))) as opened,
        tempfile.TemporaryDirectory() as folder,
    ):
        wall, processor = time.time(), time.process_time()
        outcome = opened.evaluate({"a": 0}, 1, Path(folder))
        ended, size = time.time(), Path(folder, "stdout.txt").stat().st_size
        return {
            "rate": size / (ended - wall) / 1e6,
            "share": (time.process_time() - processor) / (ended - wall),
            "delay": ended - float(outcome.message.split("DIVERGED at ")[1].split("'")[0]),
        }


def watching_table(found):
    return (
        f"Watching a solver that printed {found['rate']:.2f} MB a second, with `fail_on`, "
        f"`fail_if` and `progress`, took {found['share']:.1%} of a core. From its `fail_on` line "
        f"to the end of its attempt took {found['delay']:.1f} s."
    )
