"""The ways to run a problem of `benchmarks.declared`: each takes it, a seed and a budget."""

from functools import partial

import numpy as np

from benchmarks.declared import WORKERS, planned
from benchmarks.peers import wide
from orchestrator.tuning import TUNING


def declared(problem, seed, designs, stand_in=None, tuning=TUNING, **sections):
    def answer(job):
        is_replaced = stand_in and problem.campaign.oracles[job.oracle].stands_in_for
        return problem.simulate(job.oracle, job.x, job.case, is_replaced and stand_in["python"])

    cost = designs * problem.judge.whole_cost
    return planned(problem, problem.text(stand_in) | sections, seed, cost, answer, tuning)


def mf_hvkg(problem, seed, designs):
    from benchmarks.peers import fidelity

    return fidelity.mf_hvkg(problem, seed, designs)


def _wrapped(problem, seed, cost, oracles, keeps_known, tuning=TUNING):
    """Each oracle returns finished goals, and runs all cases to do so. It is given as its cost,
    its goals, and the real oracles that it runs.
    """
    text, known = problem.text(), problem.campaign.calculator.known_in(None)
    text.pop("cases", None)
    text["formulas"] = {
        n: f for n, f in text.get("formulas", {}).items() if n in known and keeps_known
    }
    text["oracles"] = {
        name: {
            "manual": True,
            "outputs": goals,
            "cost": own,
            "workers": WORKERS,
            "max_failures": 999,
        }
        for name, (own, goals, _) in oracles.items()
    }

    def answer(job):
        design = {name: job.x[name] for name in problem.campaign.variables}
        return {
            n: v
            for n, v in problem.goals(design, oracles[job.oracle][2]).items()
            if n in oracles[job.oracle][1]
        }

    return planned(problem, text, seed, cost, answer, tuning)


def undeclared(problem, seed, designs, tuning=TUNING):
    """The simulator's wrapper also works out the formulas."""
    return _wrapped(problem, seed, designs, {"all": (1, problem.judge.names, None)}, False, tuning)


def fused(problem, seed, designs):
    """Known formulas are declared. Each oracle runs all its cases, and returns finished goals."""
    campaign, oracles = problem.campaign, {}
    for goal in np.array(problem.judge.names)[~problem.judge.known].tolist():
        owner = campaign.owners[campaign.calculator.needs[goal][0]]
        cost = campaign.tasks.costs @ [task.oracle == owner for task in campaign.tasks.all]
        oracles.setdefault(owner, (float(cost), [], [owner]))[1].append(goal)
    return _wrapped(problem, seed, designs * problem.judge.whole_cost, oracles, True)


def optuna(problem, seed, designs, tpe=False):
    """Its GP sampler or its TPE, which pays for every design and is told all goals."""
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    campaign, goals = problem.campaign, problem.judge.goals
    start = {"seed": seed, "n_startup_trials": min(2 * len(campaign.variables) + 2, wide.INITIAL)}
    sampler = (
        optuna.samplers.TPESampler(**start)
        if tpe
        else optuna.samplers.GPSampler(**start, deterministic_objective=True)
    )
    study, rows = (
        optuna.create_study(directions=["minimize"] * goals.objectives, sampler=sampler),
        [],
    )
    while len(rows) < designs:
        trial = study.ask()
        design = {name: _suggested(trial, name, v) for name, v in campaign.variables.items()}
        rows.append(problem.goals(design))
        values = np.array([list(rows[-1].values())])
        if not np.isfinite(values).all():
            study.tell(trial, state=optuna.trial.TrialState.FAIL)
            continue
        for index, excess in enumerate(goals.excess(values)[0]):
            trial.set_constraint(f"c{index}", excess)
        study.tell(trial, goals.losses(values)[0].tolist())
    return {"front": problem.losses(rows), "designs": len(study.trials)}


def _suggested(trial, name, variable):
    if variable.choices:
        return trial.suggest_categorical(name, variable.choices)
    if variable.values:
        return variable.values[trial.suggest_int(name, 0, len(variable.values) - 1)]
    if variable.type == "int":
        return trial.suggest_int(name, *map(int, variable.bounds))
    return float(
        f"{trial.suggest_float(name, *variable.bounds, step=variable.step, log=variable.log):.10g}"
    )


METHODS = {
    "declared": declared,
    "undeclared": undeclared,
    "fused": fused,
    "optuna": optuna,
    "tpe": partial(optuna, tpe=True),
    "nsga2": wide.nsga2,
    "trust_region": wide.trust_region,
    "mf_hvkg": mf_hvkg,
    "stand_in": partial(declared, stand_in={}),
    "useless": partial(declared, stand_in={"python": "engineering.py:unrelated_mast"}),
    "misleading": partial(declared, stand_in={"python": "engineering.py:misleading_mast"}),
}
