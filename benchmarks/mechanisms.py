"""What each mechanism of `auto` is worth: the same runs, with it and without."""

from dataclasses import replace

import numpy as np

from benchmarks import hard, savings
from benchmarks.declared import Trial
from benchmarks.quality import CONSTRAINED
from benchmarks.runs import Run
from benchmarks.scores import geometric_mean, markdown, regrets, searches_for

SEEDS = 10


def _standard(problem, runs, method="auto"):
    return [Run(problem, method, runs, seed) for seed in range(SEEDS)]


def _undeclared(problem):
    first = savings.SEEDS["formulas"].start
    return [Trial("formulas", problem, "undeclared", 40, first + seed) for seed in range(SEEDS)]


def _mixed(problem):
    return hard.trials(problem, "declared", hard.MIXED_RUNS, SEEDS)


def _wide(problem):
    return hard.trials(problem, "declared", hard.WIDE[problem], hard.WIDE_SEEDS)


def _rows():
    """For each switch: what it takes out, and the problems that it is meant for."""
    spring, reducer = (_undeclared(p) for p in ("spring", "speed_reducer"))
    osy, brake = (_standard(p, 20) for p in ("OSY", "DiscBrake"))
    return {
        "bends": ("bent inputs", [spring, _mixed("vessel")]),
        "warps": ("warped outputs", [spring, brake]),
        "logarithms": ("favoured logarithms", [spring, _mixed("vessel")]),
        "relevance": (
            "a trend by relevance",
            [osy, reducer, _undeclared("clutch"), _wide("panels")],
        ),
        "cliffs": ("leaving out cliffs", [_standard("amplifier", 40)]),
        "walk": ("the walk over levels", [_mixed(p) for p in ("laminate", "heat_sink", "vessel")]),
        "scouts": ("scouts", [osy, _standard("OSY", 40)]),
        "summits": ("kept summits", [osy, brake]),
        "sample": (
            "the Thompson sample",
            [osy, brake, *(_standard(p, 20) for p in ("DTLZ7", "GMM", "MW7"))],
        ),
        "surprise": ("heavier tails", [_standard("VehicleSafety", 40), _standard("DTLZ7", 20)]),
        "dear": (
            "a dear oracle last",
            [_standard(p, 28, "auto+dear") for p in CONSTRAINED],
        ),
        "pace": (
            "costs from the clock",
            [_standard(p, 20, "auto+timed") for p in ("VehicleSafety", "DiscBrake")],
        ),
    }


def _regret(runs):
    if isinstance(runs[0], Trial):
        return np.mean([trial.regret() for trial in runs])
    return regrets(runs, np.inf).mean()


def mechanisms():
    cells = {
        (switch, label): [(runs, [replace(run, without=switch) for run in runs]) for runs in sets]
        for switch, (label, sets) in _rows().items()
    }
    every = [run for pairs in cells.values() for pair in pairs for runs in pair for run in runs]
    yield searches_for([*CONSTRAINED, "DTLZ7", "GMM", "MW7"]) + every
    rows = []
    for (_, label), pairs in cells.items():
        found = [(pair[0][0].key.split(), *map(_regret, pair)) for pair in pairs]
        ratio = geometric_mean([without / kept for _, kept, without in found])
        each = [f"{key[0]} at {key[2]}: {kept:.3g} → {without:.3g}" for key, kept, without in found]
        rows.append([label, f"**{ratio:.2f}**", "; ".join(each)])
    yield markdown(["without", "times the regret", "mean regret, with → without"], rows)
