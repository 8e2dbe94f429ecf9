"""Integers, choices and many variables. Each table yields its runs, then its text."""

import numpy as np

from benchmarks.declared import Trial
from benchmarks.kept import markdown
from benchmarks.problems import mixed
from benchmarks.scores import geometric_mean, spread

FIRST_SEED = 200  # development used 50 to 59
WIDE = {"girder": 200, "bridge": 200, "panels": 250}
MIXED_RUNS, WIDE_SEEDS = 40, 3
LABELS = {
    "declared": "`auto`",
    "optuna": "Optuna GP",
    "tpe": "Optuna TPE",
    "nsga2": "NSGA-II",
    "trust_region": "trust region",
}


def trials(problem, method, designs, seeds):
    return [Trial("hard", problem, method, designs, FIRST_SEED + seed) for seed in range(seeds)]


def _against_peers(budgets, seeds):
    """`seeds` says how many each method gets; ours comes first."""
    cells = {p: [trials(p, m, n, count) for m, count in seeds.items()] for p, n in budgets.items()}
    yield [trial for row in cells.values() for runs in row for trial in runs]
    rows, ratios = [], []
    for problem, row in cells.items():
        ours, *peers = ([trial.regret() for trial in runs] for runs in row)
        ratios.append(np.mean(ours) / min(map(np.mean, peers)))
        name = f"{problem}, {budgets[problem]} runs"
        rows.append([name, f"**{ratios[-1]:.2f}**", *map(spread, [ours, *peers])])
    rows.append(["geometric mean", f"**{geometric_mean(ratios):.2f}**", *[""] * len(seeds)])
    yield markdown(["regret", "ratio", *map(LABELS.get, seeds)], rows)


def integers():
    seeds = {"declared": 10, "optuna": 5, "tpe": 10}
    yield from _against_peers(dict.fromkeys(mixed.CAMPAIGNS, MIXED_RUNS), seeds)


def many_variables():
    seeds = dict.fromkeys(LABELS, WIDE_SEEDS) | {"optuna": 2}  # which takes minutes
    yield from _against_peers(WIDE, seeds)
