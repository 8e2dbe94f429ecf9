"""The tables about the front. Each is a generator: it yields the runs it needs, then its text."""

import numpy as np

from benchmarks.kept import markdown
from benchmarks.runs import SMALL, Run
from benchmarks.scores import (
    curve,
    geometric_mean,
    infeasible,
    regrets,
    runs_of,
    searches_for,
    share_at,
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
OTHERS = [name for name in PROBLEMS if name not in [*CORE, "WeldedBeam"]]
CONSTRAINED = ["DiscBrake", "OSY", "amplifier", "airfoil"]
RIVALS = ["qlognehvi", "optuna"]
SLOW = ["hvkg", "pesmo", "mesmo", "jesmo", "qpots"]
SEEDS, SLOW_SEEDS, AMPLIFIER_SEEDS = 5, 3, 100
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
    """The amplifier's results scatter widely, so `auto` gets many more seeds there."""
    seeds = SLOW_SEEDS if method.split("+")[0] in RIVALS + SLOW else SEEDS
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


def presets():
    methods = ["paper", "coupled", "sobol", "sobol_decoupled"]
    yield grid(CORE, methods, [40])
    rows = [[p, *(spread(regret(p, method, 40)) for method in methods)] for p in CORE]
    yield markdown(["regret at 40 runs", *map(label, methods)], rows)


def predicted():
    others = ["WeldedBeam", "load_cases"]
    problems, methods = [*CORE, *others], ["auto", "paper"]
    yield [run for run in grid(problems, methods, [40]) if run.seed < SEEDS]
    rows, totals = [], np.zeros((2, 2), dtype=int)
    for problem in problems:
        rows.append([problem])
        for index, method in enumerate(methods):
            runs = seeded(problem, method, 40)[:SEEDS]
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
    methods = ["auto", "sobol"]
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
