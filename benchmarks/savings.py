"""What declaring formulas, cases and stand-ins saves. Each table yields its runs, then its text."""

import numpy as np

from benchmarks.declared import Problem, Trial
from benchmarks.kept import markdown
from benchmarks.scores import spread

# Development used 0 to 5, and 50 to 59.
SEEDS = {"formulas": range(100, 105), "cases": range(110, 115), "stand_ins": range(120, 125)}
SEEDS["named_truss"] = range(130, 135)
PEER_SEEDS = {"optuna": 3, "mf_hvkg": 2}
FULL = 40


def _regrets(runs):
    return np.array([trial.regret() for trial in runs])


def trials(experiment, problem, method, designs):
    seeds = SEEDS.get(problem, SEEDS[experiment])[: PEER_SEEDS.get(method)]
    return [Trial(experiment, problem, method, designs, seed) for seed in seeds]


def _share_to_reach(ladder, target, full):
    """Where the mean regret crosses the target, between budgets that each have their own runs."""
    budgets, means = (
        np.array(list(ladder)) / full,
        [_regrets(runs).mean() for runs in ladder.values()],
    )
    if means[0] <= target:
        return f"**{budgets[0]:.0%} or less**"
    for index in range(1, len(means)):
        if means[index] <= target:
            logs = np.log([means[index], means[index - 1]])
            return f"**{np.interp(np.log(target), logs, budgets[[index, index - 1]]):.0%}**"
    return f"**over {budgets[-1]:.0%}**"


def _ladders(experiment, baseline, method, budgets, peers=()):
    """`budgets` gives each problem its own, of which there are equally many."""
    cells = {
        problem: (
            trials(experiment, problem, baseline, FULL),
            {designs: trials(experiment, problem, method, designs) for designs in own},
            [trials(experiment, problem, peer, FULL) for peer in peers],
        )
        for problem, own in budgets.items()
    }
    columns = {p: [base, *ladder.values(), *others] for p, (base, ladder, others) in cells.items()}
    yield [trial for row in columns.values() for runs in row for trial in runs]
    yield {
        problem: [
            _share_to_reach(ladder, _regrets(base).mean(), FULL),
            *(spread(_regrets(runs)) for runs in columns[problem]),
        ]
        for problem, (base, ladder, _) in cells.items()
    }


def formulas():
    problems, budgets = (
        ["bracket", "speed_reducer", "clutch", "stepped_beam", "spring"],
        [24, 32, 40],
    )
    steps = _ladders(
        "formulas", "undeclared", "declared", dict.fromkeys(problems, budgets), ["optuna"]
    )
    yield next(steps)
    header = [
        "regret",
        "runs to draw level",
        "undeclared, 40",
        *(f"declared, {n}" for n in budgets),
    ]
    yield markdown([*header, "Optuna GP, 40"], [[p, *row] for p, row in next(steps).items()])


def cases():
    budgets = {"truss": [10, 18], "named_truss": [10, 18], "mast": [6, 12]}
    budgets |= {"bracket_loads": [10, 18], "amplifier_corners": [6]}
    steps = _ladders("cases", "fused", "declared", budgets, ["optuna"])
    yield next(steps)
    rows = []
    for problem, (level, base, *cells, peer) in next(steps).items():
        (count,) = map(len, Problem(problem).campaign.cases.values())
        own = [f"{cell} at {n}" for cell, n in zip(cells, budgets[problem], strict=True)]
        rows.append([problem, count, level, base, peer, "; ".join(own)])
    header = ["regret", "cases", "cost to draw level", "baseline, 40", "Optuna GP, 40", "declared"]
    yield markdown(header, rows)


def stand_ins():
    steps = _ladders(
        "stand_ins", "fused", "stand_in", dict.fromkeys(["coarse_mast", "coarse_fin"], (20, 30))
    )
    poor = {
        m: trials("stand_ins", "coarse_mast", m, 30) for m in ("fused", "useless", "misleading")
    }
    peers = {p: trials("stand_ins", p, "mf_hvkg", 20) for p in ("coarse_mast", "coarse_fin")}
    yield next(steps) + [trial for runs in [*poor.values(), *peers.values()] for trial in runs]
    header = [
        "regret",
        "cost to draw level",
        "no stand-in, 40 runs",
        "with it, at 50%",
        "with it, at 75%",
        "MF-HVKG, at 50%",
    ]
    none = _regrets(poor["fused"]).mean()
    useless, misleading = (_regrets(poor[m]).mean() / none for m in ("useless", "misleading"))
    rows = [[p, *row, spread(_regrets(peers[p]))] for p, row in next(steps).items()]
    yield (
        f"{markdown(header, rows)}\n\nOn coarse_mast at 75%, a useless stand-in left {useless:.2f} "
        f"times the regret of none, and a misleading one {misleading:.2f} times."
    )
