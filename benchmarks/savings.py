"""What declaring formulas, cases and stand-ins saves. Each table yields its runs, then its text."""

import numpy as np

from benchmarks.declared import Trial
from benchmarks.scores import markdown, spread

SEEDS = range(100, 110)  # development used 0 to 3
PEER_SEEDS = SEEDS[:3]
FULL = 40


def _regrets(trials):
    return np.array([trial.regret() for trial in trials])


def _trials(experiment, problem, method, designs):
    seeds = PEER_SEEDS if method == "optuna" else SEEDS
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


def _ladders(experiment, baseline, method, budgets):
    """`budgets` gives each problem its own, of which there are equally many."""
    cells = {
        problem: (
            _trials(experiment, problem, baseline, FULL),
            {designs: _trials(experiment, problem, method, designs) for designs in own},
            _trials(experiment, problem, "optuna", FULL),
        )
        for problem, own in budgets.items()
    }
    yield [
        t
        for base, ladder, peer in cells.values()
        for runs in (base, *ladder.values(), peer)
        for t in runs
    ]
    yield {
        problem: [
            _share_to_reach(ladder, _regrets(base).mean(), FULL),
            spread(_regrets(base)),
            *(spread(_regrets(runs)) for runs in ladder.values()),
            spread(_regrets(peer)),
        ]
        for problem, (base, ladder, peer) in cells.items()
    }


def formulas():
    problems, budgets = (
        ["bracket", "speed_reducer", "clutch", "stepped_beam", "spring"],
        [24, 32, 40],
    )
    steps = _ladders("formulas", "undeclared", "declared", dict.fromkeys(problems, budgets))
    yield next(steps)
    header = [
        "regret",
        "runs to draw level",
        "undeclared, 40",
        *(f"declared, {n}" for n in budgets),
    ]
    yield markdown([*header, "Optuna GP, 40"], [[p, *row] for p, row in next(steps).items()])


def composite():
    cells = {
        problem: [_trials("formulas", problem, method, 30) for method in ("declared", "fused")]
        for problem in ("ladder_filter", "shaft_line")
    }
    yield [trial for pair in cells.values() for runs in pair for trial in runs]
    rows = []
    for problem, pair in cells.items():
        seconds = [np.mean([trial.trace()["total_seconds"] for trial in runs]) for runs in pair]
        rows.append(
            [
                problem,
                *(spread(_regrets(runs)) for runs in pair),
                f"{seconds[0] / seconds[1]:.1f} times",
            ]
        )
    yield markdown(
        ["regret at 30 runs", "outputs modelled", "goal modelled", "deciding takes"], rows
    )
