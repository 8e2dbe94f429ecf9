"""The tables about the front. Each is a generator: it yields the runs it needs, then its text."""

import numpy as np

from benchmarks.kept import markdown
from benchmarks.runs import Run
from benchmarks.scores import (
    geometric_mean,
    infeasible,
    regrets,
    runs_of,
    searches_for,
    spread,
    true_share,
)
from oracles.problems import PROBLEMS

CORE = [
    "BraninCurrin",
    "DiscBrake",
    "OSY",
    "VehicleSafety",
    "CarSideImpact",
    "Penicillin",
    "amplifier",
    "airfoil",
]
CONSTRAINED = ["DiscBrake", "OSY", "amplifier", "airfoil"]
RIVALS = ["qlognehvi", "optuna"]
SEEDS, SLOW_SEEDS, AMPLIFIER_SEEDS = 5, 3, 10
LOAD_CASE_SEEDS = range(100, 120)  # five are too few for a spread as wide as the effect
INDEPENDENT = "auto+model=independent"
LABELS = {
    "qlognehvi": "qLogNEHVI",
    "optuna": "Optuna GP",
    "sobol": "Sobol",
    "ax": "Ax",
    "qlognehvi+tutorial": "qLogNEHVI",
    "optuna+default": "Optuna GP",
}


def label(method):
    return LABELS.get(method, f"`{method}`")


def seeded(problem, method, budget):
    """The amplifier's results scatter widely, so `auto` gets many more seeds there."""
    seeds = SLOW_SEEDS if method.split("+")[0] in [*RIVALS, "ax"] else SEEDS
    is_wild = (problem, method) == ("amplifier", "auto")
    return runs_of(problem, method, budget, AMPLIFIER_SEEDS if is_wild else seeds)


def grid(problems, methods, budgets):
    cells = [run for p in problems for m in methods for b in budgets for run in seeded(p, m, b)]
    return searches_for(problems) + cells


def regret(problem, method, budget):
    return regrets(seeded(problem, method, budget), budget)


def _starts(problem, rival, budget):
    """From its own initial design; and for 20 runs, of which that takes up to 16, from ours."""
    small = [Run(problem, f"{rival}+small", 20, seed) for seed in range(SLOW_SEEDS)]
    return [seeded(problem, rival, budget), *[small] * (budget == 20)]


def _at_its_best(problem, rival, budget):
    return min((regrets(runs, budget) for runs in _starts(problem, rival, budget)), key=np.mean)


def better_rival(problem, budget):
    return min(_at_its_best(problem, rival, budget).mean() for rival in RIVALS)


def core():
    budgets = [20, 40]
    starts = (own for p in CORE for rival in RIVALS for own in _starts(p, rival, 20))
    yield grid(CORE, ["auto"], budgets) + [run for runs in starts for run in runs]
    rows, header = [[name] for name in [*CORE, "geometric mean"]], ["regret"]
    for budget in budgets:
        ratios = [regret(p, "auto", budget).mean() / better_rival(p, budget) for p in CORE]
        for row, problem, ratio in zip(rows, CORE, ratios, strict=False):
            peers = (_at_its_best(problem, rival, budget) for rival in RIVALS)
            row += [f"**{ratio:.2f}**", *map(spread, [regret(problem, "auto", budget), *peers])]
        rows[-1] += [f"**{geometric_mean(ratios):.2f}**", "", "", ""]
        header += [f"{budget} runs: ratio", "`auto`", *map(label, RIVALS)]
    empty = sum(regret("amplifier", "auto", 20) == 100)
    note = f"After 20 runs, {empty} of the amplifier's {AMPLIFIER_SEEDS} seeds have gained nothing."
    yield f"{markdown(header, rows)}\n\n{note}"


def defaults():
    problems, peers = CORE[:2], ["ax", "qlognehvi+tutorial", "optuna+default"]
    runs = {(p, m): seeded(p, m, 40)[:2] for p in problems for m in peers}
    yield grid(problems, ["auto"], [40]) + [run for own in runs.values() for run in own]
    rows = []
    for problem in problems:
        ours, theirs = regret(problem, "auto", 40), [regrets(runs[problem, m], 40) for m in peers]
        ratio = ours.mean() / min(own.mean() for own in theirs)
        rows.append([problem, f"**{ratio:.2f}**", *map(spread, [ours, *theirs])])
    yield markdown(["regret after 40 runs", "ratio", "`auto`", *map(label, peers)], rows)


def correlation():
    def load_cases(method, budget):
        return [Run("load_cases", method, budget, seed) for seed in LOAD_CASE_SEEDS]

    unlinked = load_cases(INDEPENDENT, 40)
    pairs = {
        f"load_cases, `linked` at {budget} runs": (load_cases("auto", budget), unlinked)
        for budget in (28, 34, 40)
    } | {p: (seeded(p, "auto", 40)[:SEEDS], seeded(p, INDEPENDENT, 40)) for p in CORE}
    cells = [run for pair in pairs.values() for runs in pair for run in runs]
    yield searches_for(["load_cases", *CORE]) + cells
    rows, ratios = [], []
    for name, pair in pairs.items():
        linked, apart = (regrets(runs, runs[0].runs) for runs in pair)
        ratios.append(linked.mean() / apart.mean())
        rows.append([name, spread(linked), spread(apart), f"{ratios[-1]:.2f}"])
    overall = geometric_mean(ratios[-len(CORE) :])
    rows.append(["core set, geometric mean", "", "", f"**{overall:.2f}**"])
    yield markdown(["regret at 40 runs", "`linked`", "`independent`", "ratio"], rows)


def noise():
    problems = ["BraninCurrin", "ConstrainedBraninCurrin", "DiscBrake", "VehicleSafety"]
    cells = {}
    for problem in problems:
        ours = [Run(problem, "auto+noise", 40, seed) for seed in range(10)]
        cells[problem] = ours, seeded(problem, "qlognehvi+noise", 40)
    yield [run for row in cells.values() for runs in row for run in runs]

    def cell(runs):
        share = spread([true_share(run, "chosen") for run in runs])
        is_limited = PROBLEMS[runs[0].problem].constraints
        return "{}; {} of {}".format(share, *infeasible(runs, "chosen")) if is_limited else share

    rows = [[p, *map(cell, row)] for p, row in cells.items()]
    header = ["true % of best known; infeasible", "`auto`", "qLogNEHVI"]
    yield markdown(header, rows)
