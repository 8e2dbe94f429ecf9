"""Mixtures and conditional variables, against Optuna and against not declaring them."""

import runpy
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache

import numpy as np
import yaml

from benchmarks.kept import Experiment, KeptRun, markdown
from benchmarks.scores import geometric_mean, spread
from benchmarks.tasks import HERE
from orchestrator import Planner, load_campaign

SEEDS, RUNS = range(100, 110), 40
COATING = HERE.parent / "examples/formulation"
METHODS = {"declared": "declared", "box": "as a box", "gp": "Optuna GP", "tpe": "Optuna TPE"}


@dataclass(frozen=True)
class Problem:
    """`measure` gives the loss, then the outputs that may not exceed 0."""

    variables: dict
    measure: Callable
    limits: int = 0
    groups: list = field(default_factory=list)

    def campaign(self, seed, declared=True):
        box = {n: {k: v[k] for k in v if k != "when"} for n, v in self.variables.items()}
        names = [f"c{index}" for index in range(self.limits)]
        return load_campaign(
            {
                "seed": seed,
                "variables": self.variables if declared else box,
                "groups": self.groups if declared else [],
                "objectives": {"loss": "minimize"},
                "constraints": {name: {"max": 0} for name in names},
                "oracles": {"run": {"outputs": ["loss", *names]}},
                "budget": {"cost": RUNS},
            }
        )


def _from_sb_arch_opt(name, conditions):
    from sb_arch_opt.problems import hierarchical

    theirs, variables = getattr(hierarchical, name)(), {}
    for index, variable in enumerate(theirs.des_vars):
        if type(variable).__name__ == "Choice":
            own = {"choices": list(variable.options)}
        else:
            own = dict(zip(("min", "max"), variable.bounds, strict=True))
            own |= {"type": "int"} if type(variable).__name__ == "Integer" else {}
        variables[f"x{index}"] = own | ({"when": conditions[index]} if index in conditions else {})

    def measure(x):
        found = theirs.evaluate(
            np.array([[x[n] or 0.0 for n in variables]], float), return_as_dictionary=True
        )
        return [float(found["F"][0, 0]), *found["G"][0].tolist()]

    return Problem(variables, measure, theirs.n_ieq_constr)


def _goldstein():
    conditions = {2: "x9 == 1 or x9 == 3", 3: "x9 >= 2", 4: "x10 == 1"}
    return _from_sb_arch_opt(
        "HierarchicalGoldstein", conditions | {5: "x9 == 0 or x9 == 2", 6: "x9 <= 1"}
    )


def _rosenbrock():
    conditions = dict.fromkeys([2, 3], "x11 == 0 or x12 == 0") | dict.fromkeys(
        [4, 5, 10], "x12 == 1"
    )
    return _from_sb_arch_opt(
        "HierarchicalRosenbrock", conditions | dict.fromkeys([6, 7], "x11 == 1 or x12 == 1")
    )


def _coating():
    text = yaml.safe_load((COATING / "campaign.yaml").read_text())
    lab = runpy.run_path(str(COATING / "bench.py"))["measure"]

    def measure(x):
        found = lab(x)
        return [-found["hardness"], found["viscosity"] - text["constraints"]["viscosity"]["max"]]

    return Problem(text["variables"], measure, 1, text["groups"])


def _blend():
    """Scheffé's special cubic, the usual model of a mixture, with drawn coefficients."""
    rng, names = np.random.default_rng(25), [f"x{index}" for index in range(8)]
    linear, pairs = rng.normal(0, 1, 8), np.triu(rng.normal(0, 4, (8, 8)), 1)
    i, j, k = np.indices((8, 8, 8))
    triples = rng.normal(0, 20, (8, 8, 8)) * ((i < j) & (j < k))

    def measure(x):
        share = np.array([x[name] for name in names]) / 100
        return [float((linear + (pairs + triples @ share) @ share) @ share)]

    variables = {name: {"min": 0, "max": 60} for name in names}
    return Problem(variables, measure, groups=[{"of": names, "total": 100, "at_most": 4}])


PROBLEMS = {
    "Goldstein": cache(_goldstein),
    "Rosenbrock": cache(_rosenbrock),
    "coating": cache(_coating),
    "blend": cache(_blend),
}


def _built(problem, space, x):
    """What an oracle does with a design from a box: it takes the nearest valid one."""
    return problem.measure(space.decode(space.encode(x)))


def _loss(values):
    return values[0] if max(values[1:], default=0) <= 0 else np.inf


def ours(problem, seed, declared):
    campaign, space = problem.campaign(seed, declared), problem.campaign(seed).space
    planner, losses = Planner(campaign), []
    while jobs := planner.ask():
        values = _built(problem, space, jobs[0].x)
        planner.tell(jobs[0], dict(zip(campaign.goals, values, strict=True)))
        losses.append(_loss(values))
    return min(losses)


def optuna_run(problem, seed, method):
    """TPE is asked only for the active variables. The GP needs the same ones in every trial."""
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    space, losses = problem.campaign(seed).space, []

    def objective(trial):
        x = space.decode(np.full(space.dim, 0.5))
        for name, own in sorted(problem.variables.items(), key=lambda pair: "when" in pair[1]):
            if method == "tpe" and name in space.inactive_in(x):
                continue
            if "choices" in own:
                x[name] = trial.suggest_categorical(name, own["choices"])
            elif own.get("type"):
                x[name] = trial.suggest_int(name, own["min"], own["max"])
            else:
                x[name] = trial.suggest_float(name, own["min"], own["max"], step=own.get("step"))
        values = _built(problem, space, x)
        trial.set_user_attr("limits", values[1:])
        losses.append(_loss(values))
        return values[0]

    options = {"constraints_func": lambda t: t.user_attrs["limits"]} if problem.limits else {}
    sampler = (
        optuna.samplers.GPSampler(seed=seed, deterministic_objective=True, **options)
        if method == "gp"
        else optuna.samplers.TPESampler(seed=seed, multivariate=True, group=True, **options)
    )
    optuna.create_study(sampler=sampler).optimize(objective, RUNS)
    return min(losses)


def yardstick(problem):
    """The least loss that a long evolution finds, and the median of random feasible designs."""
    space, rng = problem.campaign(0).space, np.random.default_rng(0)

    def losses_at(points):
        return np.array([_loss(problem.measure(space.decode(point))) for point in points])

    points = space.snap(rng.random((1500, space.dim)))
    losses = losses_at(points)
    typical = np.median(losses[np.isfinite(losses)])
    for step in np.geomspace(0.5, 0.002, 40):
        best = np.argsort(losses)[:20]
        moves = rng.normal(0, step, (150, space.dim)) * (rng.random((150, space.dim)) < 0.4)
        moved = (
            space.neighbours(rng.choice(points[best], 30), rng)
            if space.continuous != list(range(space.dim))
            else points[:0]
        )
        moved = np.vstack([moved, space.snap(rng.choice(points[best], 150) + moves)])
        points, losses = np.vstack([points[best], moved]), np.append(losses[best], losses_at(moved))
    return [losses.min(), typical]


class Run(KeptRun):
    experiment = Experiment("spaces")

    def compute(self):
        problem = PROBLEMS[self.problem]()
        if self.method == "yardstick":
            return yardstick(problem)
        if self.method in ("gp", "tpe"):
            return optuna_run(problem, self.seed, self.method)
        return ours(problem, self.seed, self.method == "declared")


def spaces():
    cells = {p: [[Run(p, method, seed) for seed in SEEDS] for method in METHODS] for p in PROBLEMS}
    sticks = {name: Run(name, "yardstick", 0) for name in PROBLEMS}
    yield [*sticks.values(), *(run for row in cells.values() for runs in row for run in runs)]
    rows, ratios = [], []
    for name, row in cells.items():
        losses, (least, typical) = (
            np.array([[r.trace() for r in runs] for runs in row]),
            sticks[name].trace(),
        )
        least = min(least, losses.min())
        regrets = 100 * np.minimum((losses - least) / (typical - least), 1)
        declared, box, *peers = regrets.mean(axis=1)
        ratios.append([declared / min(peers), declared / box])
        rows.append([name, *(f"**{r:.2f}**" for r in ratios[-1]), *map(spread, regrets)])
    means = [f"**{geometric_mean(own):.2f}**" for own in np.transpose(ratios)]
    rows.append(["geometric mean", *means, *[""] * len(METHODS)])
    yield markdown(["regret", "against Optuna", "against the box", *METHODS.values()], rows)
