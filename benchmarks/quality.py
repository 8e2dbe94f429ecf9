"""The tables about the front. Each is a generator: it yields the runs it needs, then its text."""

from dataclasses import replace

import numpy as np

from benchmarks.runs import SMALL, Run
from benchmarks.scores import (
    curve,
    geometric_mean,
    infeasible,
    markdown,
    regrets,
    runs_of,
    searches_for,
    share_at,
    spread,
    true_share,
)
from oracles.problems import PROBLEMS
from orchestrator.results.advice import WORTHWHILE, advice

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
OTHERS = [name for name in PROBLEMS if name not in [*CORE, "WeldedBeam"]]
CONSTRAINED = ["DiscBrake", "OSY", "amplifier", "airfoil"]
RIVALS = ["qlognehvi", "optuna"]
SLOW = ["hvkg", "pesmo", "mesmo", "jesmo", "qpots"]
SEEDS, SLOW_SEEDS = 5, 3
LOAD_CASE_SEEDS = range(100, 120)  # five are too few for a spread as wide as the effect
INDEPENDENT = "auto+model=independent"
LABELS = {
    "qlognehvi": "qLogNEHVI",
    "optuna": "Optuna GP",
    "sobol": "Sobol",
    "sobol_decoupled": "Sobol, decoupled",
    "qpots": "`qpots` 2.2.1",
} | {name: name.upper() for name in SLOW[:4]}


def label(method):
    return LABELS.get(method, f"`{method}`")


def seeded(problem, method, budget):
    return runs_of(
        problem, method, budget, SLOW_SEEDS if method.split("+")[0] in RIVALS + SLOW else SEEDS
    )


def grid(problems, methods, budgets):
    cells = [run for p in problems for m in methods for b in budgets for run in seeded(p, m, b)]
    return searches_for(problems) + cells


def regret(problem, method, budget):
    return regrets(seeded(problem, method, budget), budget)


def better_rival(problem, budget):
    return min(regret(problem, rival, budget).mean() for rival in RIVALS)


def core():
    methods = ["auto", *RIVALS, "paper", "coupled", "sobol", "sobol_decoupled"]
    yield grid(CORE, methods, [20, 40])
    parts = []
    for budget in (20, 40):
        ratios = [regret(p, "auto", budget).mean() / better_rival(p, budget) for p in CORE]
        rows = [
            [problem, f"**{ratio:.2f}**", *(spread(regret(problem, m, budget)) for m in methods)]
            for problem, ratio in zip(CORE, ratios, strict=True)
        ]
        rows.append(["geometric mean", f"**{geometric_mean(ratios):.2f}**", *[""] * len(methods)])
        parts.append(markdown([f"{budget} runs", "ratio", *map(label, methods)], rows))
    yield "\n\n".join(parts)


def welded_beam():
    methods = ["auto", *RIVALS, "paper", "coupled", "sobol"]
    yield grid(["WeldedBeam"], methods, [40])
    shares = [100 - regret("WeldedBeam", method, 40) for method in methods]
    rows = [
        [name, *(f"{f(s):.1f}" for s in shares)]
        for name, f in (("median", np.median), ("worst", min), ("best", max))
    ]
    yield markdown(["% of best known", *map(label, methods)], rows)


def predicted():
    others = ["WeldedBeam", "load_cases"]
    problems, methods = [*CORE, *others], ["auto", "paper"]
    yield grid(problems, methods, [40])
    rows, totals = [], np.zeros((2, 2), dtype=int)
    for problem in problems:
        rows.append([problem])
        for index, method in enumerate(methods):
            runs = seeded(problem, method, 40)
            counts = infeasible(runs) if problem in [*CONSTRAINED, *others] else None
            totals[index] += counts or 0
            rows[-1] += [
                spread([true_share(run, "predicted") for run in runs]),
                "{} of {}".format(*counts) if counts else "",
            ]
    rows.append(
        [
            "all constrained",
            *(cell for bad, count in totals for cell in ("", f"**{100 * bad / count:.1f}%**")),
        ]
    )
    yield markdown(
        ["", *(f"{label(m)}: {what}" for m in methods for what in ("true %", "infeasible"))], rows
    )


def costs():
    yield grid(CONSTRAINED, RIVALS, [40]) + grid(CONSTRAINED, ["auto+dear"], [28])
    rows = []
    for problem in CONSTRAINED:
        target, runs = 100 - better_rival(problem, 40), seeded(problem, "auto+dear", 28)
        rows.append(
            [
                problem,
                f"{target:.1f}",
                spread(100 - regrets(runs, 28)),
                _cost_to_reach(runs, target, 40),
            ]
        )
    yield markdown(
        [
            "",
            "better peer, at full cost",
            "`auto`, at 70% of it",
            "cost at which `auto` draws level",
        ],
        rows,
    )


def _cost_to_reach(runs, target, full):
    """Where the mean of the runs first reaches the target, as a share of the full budget."""
    budgets = np.arange(0, runs[0].runs + 0.01, 0.25)
    curves = [
        shares[np.searchsorted(spent, budgets + 1e-6) - 1] for spent, shares in map(curve, runs)
    ]
    reached = budgets[100 * np.mean(curves, axis=0) >= target - 1e-9]
    return (
        f"{100 * reached[0] / full:.0f}%"
        if len(reached)
        else f"not by {100 * runs[0].runs / full:.0f}%"
    )


def correlation():
    def load_cases(method, budget):
        return [Run("load_cases", method, budget, seed) for seed in LOAD_CASE_SEEDS]

    unlinked = load_cases(INDEPENDENT, 40)
    pairs = {
        f"load_cases, `linked` at {budget} runs": (load_cases("auto", budget), unlinked)
        for budget in (28, 34, 40)
    } | {p: (seeded(p, "auto", 40), seeded(p, INDEPENDENT, 40)) for p in CORE}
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


def cliffs():
    cells = {n: [Run("amplifier", "auto", n, seed) for seed in range(100)] for n in (20, 40)}
    yield grid(["amplifier"], RIVALS, [40]) + [run for runs in cells.values() for run in runs]
    found = {
        f"{n} runs, {seeds} seeds": regrets(runs[:seeds], n)
        for n, runs in cells.items()
        for seeds in (10, len(runs))
    }
    rows = [
        [label, spread(own), f"{np.median(own):.1f}", f"{own.max():.1f}", (own == 100).sum()]
        for label, own in found.items()
    ]
    yield markdown(["amplifier", "regret", "median", "worst", "seeds with no gain at all"], rows)


def noise():
    problems = ["BraninCurrin", "ConstrainedBraninCurrin", "DiscBrake", "VehicleSafety"]
    cells = {}
    for problem in problems:
        ours = [Run(problem, "auto+noise", 40, seed) for seed in range(10)]
        is_limited = PROBLEMS[problem].constraints
        unrepeated = [replace(run, without="repeats") for run in ours if is_limited]
        cells[problem] = ours, unrepeated, seeded(problem, "qlognehvi+noise", 40)
    yield [run for row in cells.values() for runs in row for run in runs]

    def cell(runs):
        share = spread([true_share(run, "chosen") for run in runs])
        is_limited = PROBLEMS[runs[0].problem].constraints
        return "{}; {} of {}".format(share, *infeasible(runs, "chosen")) if is_limited else share

    rows = [[p, *(cell(runs) if runs else "" for runs in row)] for p, row in cells.items()]
    header = ["true % of best known; infeasible", "`auto`", "without repeats", "qLogNEHVI"]
    yield markdown(header, rows)


def baselines():
    problems, methods = SMALL, ["auto", "paper", *SLOW]
    yield grid(problems, methods, [20])
    rows = [[label(method)] for method in methods]
    for problem in problems:
        for row, method in zip(rows, methods, strict=True):
            runs = seeded(problem, method, 20)
            row.append(spread([100 * share_at(run, 20) for run in runs]))
            row.append(
                spread([true_share(run, "predicted") for run in runs]) if method != "qpots" else ""
            )
    yield markdown(
        [
            "% of best known",
            *(f"{p}: {what}" for p in problems for what in ("verified", "predicted")),
        ],
        rows,
    )


def rest():
    methods = ["auto", "paper", "coupled", "sobol"]
    peers = {p: [Run(p, "optuna", 20, seed) for seed in range(SLOW_SEEDS)] for p in OTHERS}
    yield grid(OTHERS, methods, [20]) + [run for runs in peers.values() for run in runs]
    rows = []
    for problem, runs in peers.items():
        ours, *others = (regret(problem, method, 20) for method in methods)
        peer = regrets(runs, 20)
        ratio = ours.mean() / min(peer.mean(), others[-1].mean())
        rows.append([problem, f"**{ratio:.2f}**", *map(spread, [ours, peer, *others])])
    names = map(label, [methods[0], "optuna", *methods[1:]])
    yield markdown(["regret at 20 runs", "ratio", *names], rows)


def ablations():
    changes = [
        "tau=1e-6",
        "tau=1",
        "batch=1",
        "batch=8",
        "model=lmc",
        "model=independent",
        "subset=greedy",
    ]
    methods = [
        "paper",
        *(f"paper+{change}" for change in changes),
        "auto",
        "auto+initial.designs=10",
    ]
    cells = {
        method: [Run("DiscBrake", method, 20, seed) for seed in range(SLOW_SEEDS)]
        for method in methods
    }
    yield [run for runs in cells.values() for run in runs]
    rows = [
        [label(method.replace("+", ", ")), spread(regrets(runs, 20))]
        + [
            f"{np.mean([run.trace()[key] for run in runs]):.0f}"
            for key in ("designs", "evaluations")
        ]
        for method, runs in cells.items()
    ]
    yield markdown(["DiscBrake, 20 runs", "regret", "designs", "evaluations"], rows)


def budget_advice():
    """The report's advice after 20 runs, against what a run of 40 with the same seed reached."""
    sets = {"core set": CORE, "other problems": OTHERS}
    yield grid([*CORE, *OTHERS], ["auto"], [20, 40])
    rows = []
    for name, problems in sets.items():
        found = []
        for problem in problems:
            for short, long in zip(*(seeded(problem, "auto", n) for n in (20, 40)), strict=True):
                spent, shares = curve(short)
                if given := advice([*spent, 20], [*shares, shares[-1]]):
                    found.append(
                        (given.would_pay, share_at(long, 40) >= (1 + WORTHWHILE) * shares[-1])
                    )
        said, paid = np.transpose(found)
        counts = [f"{(paid == said)[said == own].sum()} of {(said == own).sum()}" for own in (1, 0)]
        rows.append([name, *counts, f"**{np.mean(said == paid):.0%}**", f"{paid.mean():.0%}"])
    yield markdown(["right", '"likely"', '"probably not"', "in all", 'always "likely"'], rows)
