"""What each mechanism of `auto` is worth: the same runs, with it and without."""

from dataclasses import replace

import numpy as np

from benchmarks import hard, savings
from benchmarks.declared import Trial
from benchmarks.kept import markdown
from benchmarks.quality import CONSTRAINED
from benchmarks.runs import Run
from benchmarks.scores import geometric_mean, regrets, searches_for

SEEDS, MORE_SEEDS = 10, 30  # the second for effects of about a tenth
RESAMPLES = 4000


def _standard(problem, runs, method="auto", seeds=SEEDS):
    return [Run(problem, method, runs, seed) for seed in range(seeds)]


def _declared(group, problem, method, designs, seeds=SEEDS):
    first = savings.SEEDS[group].start
    return [Trial(group, problem, method, designs, first + seed) for seed in range(seeds)]


def _mixed(problem, seeds=SEEDS):
    return hard.trials(problem, "declared", hard.MIXED_RUNS, seeds)


def _rows():
    """For each switch: what it takes out, and the problems that it is meant for."""
    spring = _declared("formulas", "spring", "undeclared", 40, MORE_SEEDS)
    stuck = [("DTLZ7", 20), ("VehicleSafety", 40), ("BraninCurrin", 40), ("MW7", 20)]
    return {
        "warps": ("warped outputs", [spring[:SEEDS], _standard("DiscBrake", 20)]),
        "logarithms": ("favoured logarithms", [spring, _mixed("vessel", MORE_SEEDS)]),
        "cliffs": ("leaving out cliffs", [_standard("amplifier", 40)]),
        "walk": ("the walk over levels", [_mixed(p) for p in ("laminate", "heat_sink", "vessel")]),
        "scouts": ("starts with blurred constraints", [_standard("OSY", 20), _standard("OSY", 40)]),
        "surprise": ("heavier tails", [_standard(p, n, seeds=MORE_SEEDS) for p, n in stuck]),
        "hope": ("holding on to the reference", [_standard("GMM", 20, seeds=MORE_SEEDS)]),
        "dear": (
            "an expensive oracle last",
            [_standard(p, 28, "auto+dear") for p in CONSTRAINED],
        ),
    }


def _regrets(runs):
    if isinstance(runs[0], Trial):
        return np.array([trial.regret() for trial in runs])
    return regrets(runs, np.inf)


def _ratio(problems):
    """Of each problem's regrets by seed, with the mechanism in the first row and without below."""
    return geometric_mean([without.mean() / kept.mean() for kept, without in problems])


def _interval(problems):
    """Where 90% of the ratios lie when each problem's seeds are drawn again, in their pairs."""
    random = np.random.default_rng(0)
    ratios = [
        _ratio([random.choice(both, both.shape[1], axis=1) for both in problems])
        for _ in range(RESAMPLES)
    ]
    return "{:.2f} to {:.2f}".format(*np.percentile(ratios, [5, 95]))


def mechanisms():
    cells = {
        (switch, label): [(runs, [replace(run, without=switch) for run in runs]) for runs in sets]
        for switch, (label, sets) in _rows().items()
    }
    every = [run for pairs in cells.values() for pair in pairs for runs in pair for run in runs]
    yield searches_for([*CONSTRAINED, "DTLZ7", "GMM", "MW7"]) + every
    rows = []
    for (_, label), pairs in cells.items():
        problems = [np.array([_regrets(runs) for runs in pair]) for pair in pairs]
        keys = [runs[0].key.split() for runs, _ in pairs]
        each = [
            f"{key[0]} at {key[2]}: {kept.mean():.3g} → {without.mean():.3g}"
            for key, (kept, without) in zip(keys, problems, strict=True)
        ]
        rows.append([label, f"**{_ratio(problems):.2f}**", _interval(problems), "; ".join(each)])
    header = ["without", "times the regret", "90% interval", "mean regret, with → without"]
    yield markdown(header, rows)
