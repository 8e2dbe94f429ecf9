"""Campaigns drawn at random from a seed, so that the planner meets problems nobody chose.

Each comes in two forms that cost the same for a verified design: with its cases, stand-in,
formulas and noise declared, and with all of that hidden in one oracle.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.stats import qmc

from orchestrator import Campaign, Planner
from orchestrator.campaign.goals import hypervolume, non_dominated

# Each maps (n, dim) offsets from its best design to (n,) values from 0 to about 1.
SHAPES = {
    "bowl": lambda u: 3 * (u**2).mean(axis=1),
    "steep valley": lambda u: (
        ((4 * u[:, :-1]) ** 2 + 30 * (4 * u[:, 1:] - (4 * u[:, :-1]) ** 2) ** 2).mean(axis=1) / 300
    ),
    "plateau": lambda u: np.minimum(7 * (u**2).mean(axis=1), 1),
    "step": lambda u: 2 * (u**2).mean(axis=1) + 0.5 * (u[:, 0] + 0.5 * u[:, 1] > 0.12),
    "many basins": lambda u: (2 * u**2 + 0.2 * np.sin(3 * np.pi * u) ** 2).mean(axis=1),
    "six orders": lambda u: 10 ** (6 * np.minimum(1.6 * np.sqrt((u**2).mean(axis=1)), 1.2)) - 1,
}
CASE_COUNTS = [0, 2, 3, 8, 0, 1, 2, 3, 0, 8, 2, 30, 3]  # 13, which is prime to the number of shapes
DESIGNS = {8: (12, 17), 30: (8, 12)}  # fewer with many cases, which take long to decide
STAND_INS = ["", "", "", "", "good", "useless"]
NOTHING = {"cases": 0, "stand_in": "", "has_formulas": False, "has_noise": False, "is_split": False}
FURTHER = {  # which no draw has unless it is asked for
    "curves": {"has_curves": True},
    "a mixture": {"has_mixture": True},
    "a condition": {"has_condition": True},
    "scatter": {"has_scatter": True, "has_equality": False},
}
ALONE = {
    "nothing": {},
    "2 cases": {"cases": 2},
    "3 cases": {"cases": 3},
    "a good stand-in": {"stand_in": "good"},
    "a useless stand-in": {"stand_in": "useless"},
    "formulas": {"has_formulas": True},
    "noise": {"has_noise": True},
    "two oracles": {"is_split": True},
} | FURTHER
STAND_IN_COST = 0.2
ABSCISSA = np.linspace(0, 1, 40)
MAX_ROUNDS = 24  # of jobs, roughly: a campaign of many jobs gets more workers
NOISE = 0.02  # of an output's spread
SCATTER = 0.01  # of each variable's range
SAMPLE = 4096
LEAST_REGRET = 1e-3  # added to every regret, so that ratios of near-perfect results mean nothing


@dataclass(frozen=True)
class Trace:
    """What one campaign did."""

    campaign: Campaign
    answers: list  # of (job, values), with None for a failure
    front: list
    spent: float
    message: str
    designs: list


class Generated:
    """Outputs are f0, f1... for the objectives and c0, c1... for the constraints."""

    def __init__(self, seed, only=None, also=None, is_small=False):
        """With `only`, a key of ALONE, nothing else is declared. `also` is a key of FURTHER."""
        self.seed, rng = seed, np.random.default_rng([21, seed])
        # In turns, so that even a short sweep has every shape with every number of cases.
        self.shape = list(SHAPES)[seed % len(SHAPES)]
        self.cases = CASE_COUNTS[seed % len(CASE_COUNTS)]
        self.cases *= not (is_small and self.cases > 3)
        self.dim, self.objectives = int(rng.integers(2, 6)), int(rng.choice([1, 1, 2, 2, 3]))
        self.constraints = int(rng.choice([0, 0, 1, 1, 2, 3, 4]))
        self.constraints = min(self.constraints, 2) if is_small else self.constraints
        self.has_equality = bool(rng.random() < 0.25 and self.constraints)
        self.stand_in = str(rng.choice(STAND_INS)) * (self.cases < 30)
        self.has_formulas, self.has_levels, self.has_noise, self.has_failures, self.is_split = (
            rng.random(5) < [0.25, 0.25, 0.15, 0.2, 0.4]
        ).tolist()
        self.has_curves = self.has_mixture = self.has_condition = self.has_scatter = False
        vars(self).update(FURTHER.get(also, {}))
        if only is not None:
            vars(self).update(NOTHING | ALONE[only])
        self.dim += self.has_mixture
        self.constraints = max(self.constraints, int(self.has_scatter))
        self._mixed = [0, *range(2, self.dim)]  # with a mixture, their mean is the middle
        self.over = "mean" if rng.random() < 0.3 and self.cases else "worst"
        self.workers = int(rng.choice([1, 2, 4, 4, 8, 16]))
        low, high = DESIGNS.get(self.cases, (16, 25))
        if is_small:  # Cheap looks at cases and stand-ins take most of the decisions.
            low, high = (7, 10) if self.cases > 1 or self.stand_in else (12, 17)
            self.workers = max(self.workers, 2 * self.cases)
        self.designs = int(rng.uniform(low, high))
        self.names = [f"f{i}" for i in range(self.objectives)]
        self.names += [f"c{i}" for i in range(self.constraints)]
        count = len(self.names)
        self._centres = rng.uniform(0.2, 0.8, (count, self.dim))
        self._drifts = rng.normal(0, 0.08, (count, self.dim))  # of the centre, across the cases
        self._slopes = rng.normal(0, 1, (count, self.dim)) / np.sqrt(self.dim)
        self._floors, self._units = rng.uniform(0.1, 1, count), 10 ** rng.uniform(-3, 3, count)
        self._anchor = self._on_levels(rng.uniform(0.15, 0.85, (1, self.dim)))  # it is feasible
        self._shares = rng.uniform(0.4, 0.8, self.constraints)  # of the box, that each one admits
        self._cliff = self._slopes[0] * -np.sign((self._anchor[0] - 0.5) @ self._slopes[0])
        # With formulas, the last of several objectives is known, and the first is a ratio.
        self._known = self.objectives - 1 if self.has_formulas and self.objectives > 1 else None
        measured = [name for i, name in enumerate(self.names) if i != self._known]
        is_split = self.is_split and len(measured) > 1
        self._oracles = {"a": measured[:1], "b": measured[1:]} if is_split else {"a": measured}
        jobs = self.designs * max(self.cases, 1) * (3 if self.stand_in else 1)
        self.workers = min(max(self.workers, jobs // MAX_ROUNDS), 16)

    @property
    def groups(self):
        """Those of the sweep's groups that it belongs to."""
        declared = {
            f"{self.cases} case{'s' * (self.cases > 1)}": self.cases,
            "a mean of cases": self.over == "mean",
            f"a {self.stand_in} stand-in": self.stand_in,
            "formulas": self.has_formulas,
            "noise": self.has_noise,
            "two oracles": len(self._oracles) > 1,
            "an equality": self.has_equality,
            "levels": self.has_levels,
            "failures": self.has_failures,
            "curves": self.has_curves,
            "a mixture": self.has_mixture,
            "a condition": self.has_condition,
            "scatter": self.has_scatter,
        }
        return [self.shape, *(name for name, holds in declared.items() if holds)]

    @staticmethod
    def group_names():
        cases = [f"{count} case{'s' * (count > 1)}" for count in sorted(set(CASE_COUNTS) - {0})]
        others = ["a mean of cases", "a good stand-in", "a useless stand-in", "formulas", "noise"]
        return [
            *SHAPES,
            *cases,
            *others,
            "two oracles",
            "an equality",
            "levels",
            "failures",
            *FURTHER,
        ]

    @property
    def declares_something(self):
        is_known = self.has_formulas or self.has_noise or self.has_scatter
        return bool(self.cases or self.stand_in or is_known) or (
            len(self._oracles) > 1 or self.has_curves or self.has_mixture or self.has_condition
        )

    @property
    def whole_cost(self):
        return max(self.cases, 1) * len(self._oracles)

    def campaign(self, declared=True):
        variables = {f"x{i}": {"min": 1, "max": 3} for i in range(self.dim)}
        variables["x1"] |= {"step": 0.25} if self.has_levels else {}
        goals = [{"goal": "minimize"} for _ in range(self.objectives)] + self._limits
        text = {
            "name": f"generated-{self.seed}",
            "seed": self.seed,
            "variables": variables,
            "budget": {"cost": self.designs * self.whole_cost},
            "oracles": {"all": self._oracle(self.names, self.whole_cost)},
        }
        if declared:
            goals = [goal | self._declared_of(i) for i, goal in enumerate(goals)]
            text |= self._declarations()
            if self.has_condition:
                variables[f"x{self.dim - 1}"] |= {"when": "x0 > 2", "otherwise": 2}
        named = dict(zip(self.names, goals, strict=True))
        for section, letter in (("objectives", "f"), ("constraints", "c")):
            text[section] = {name: goal for name, goal in named.items() if name[0] == letter}
        return Campaign.model_validate(text)

    def run(self, declared=True, tamper=lambda job, values: values, history=None):
        """Each round of jobs is answered before the next is asked for.

        With a `history`, runs are pruned. It takes a share, the values and the job to a report.
        """
        campaign, answers = self.campaign(declared), []
        if history:
            oracles = {n: o.model_copy(update={"prune": True}) for n, o in campaign.oracles.items()}
            campaign = campaign.model_copy(update={"oracles": oracles})
        planner, rng = Planner(campaign), np.random.default_rng(self.seed)
        while jobs := planner.ask():
            for job in jobs:
                values, shares = self.answer(job, rng), np.arange(0.1, 1, 0.1) if history else ()
                if values and not all(
                    planner.report(job, s, history(s, values, job)) for s in shares
                ):
                    continue
                if values:
                    planner.tell(job, values := tamper(job, values))
                else:
                    planner.fail(job, "it diverged")
                answers.append((job, values))
        designs = planner._scheduler.ledger.measurements.designs
        return Trace(campaign, answers, planner.front, planner.spent, planner.message, designs)

    def answer(self, job, rng):
        """None where the job fails."""
        point = self.points_of([job.x])
        if self._fails(point)[0]:
            return None
        by_case = self._by_case(point)[0]
        by_case += self.has_noise * self._noise * rng.standard_normal(by_case.shape)
        if job.oracle == "all":
            return dict(zip(self.names, self._judged(by_case[None])[0].tolist(), strict=True))
        values = by_case[int(job.case or 0)]
        if job.oracle == "rough":
            waves = np.sin(7 * (point @ self._drifts.T / 0.08)[0] / np.sqrt(self.dim) + 1)
            elsewhere = self._by_case(np.abs(np.sin(5 * point[:, ::-1])))[0, int(job.case or 0)]
            values = values * (0.85 + 0.05 * waves) if self.stand_in == "good" else elsewhere
        found = dict(zip(self.names, values.tolist(), strict=True))
        found["force"] = found["f0"] * job.x["x0"]
        return found | {f"{n}_curve": self._curve(n, found[n], point[0]) for n in self._from_curves}

    @property
    def _from_curves(self):
        """The first objective is a misfit, and the first constraint a peak."""
        first = "force" if self.has_formulas else "f0"
        return [first, *["c0"] * bool(self.constraints)] * self.has_curves

    def _curve(self, name, value, point):
        """Its shape moves with the design, and says nothing of where the best one lies."""
        if name == "c0":
            dip = self._units[self.objectives] * (ABSCISSA - point[0]) ** 2
            return ABSCISSA, value - dip + dip.min()
        wave = 0.3 + np.cos(3 * ABSCISSA * (1 + point[0]) + 2 * point[1])
        return ABSCISSA, ABSCISSA + value * wave / np.sqrt((wave**2).mean())

    def points_of(self, designs):
        rows = [[x[f"x{i}"] for i in range(self.dim)] for x in designs]
        return self._as_built((np.reshape(rows, (-1, self.dim)) - 1) / 2)

    def goals(self, points):
        """(n, goals), without noise."""
        return self._judged(self._by_case(points))

    def regret(self, points):
        """The share of the best hypervolume that these designs truly miss."""
        volume = hypervolume(self._feasible_losses(points), self._best[1])
        return max(1 - volume / hypervolume(*self._best), 0) + LEAST_REGRET

    def sobol_regret(self):
        return self.regret(self._sobol(64, self.seed)[: self.designs])

    def _oracle(self, outputs, cost):
        return {"manual": True, "outputs": outputs, "cost": cost, "workers": self.workers}

    def _declared_of(self, goal):
        is_known, is_ratio = goal == self._known, goal == 0 and self.has_formulas
        keys = {"over": "mean"} if self.over == "mean" and goal < self.objectives else {}
        keys |= {"noise": is_ratio or float(self._noise[goal])} if self.has_noise else {}
        return {} if is_known else keys

    def _declarations(self):
        def outputs(names):
            names = ["force" if name == "f0" and self.has_formulas else name for name in names]
            return [name + "_curve" * (name in self._from_curves) for name in names]

        text = {"oracles": {n: self._oracle(outputs(o), 1) for n, o in self._oracles.items()}}
        if self.cases:
            text["cases"] = {"loads": {str(i): {"load": k} for i, k in enumerate(self._loads)}}
            text["oracles"] = {n: o | {"cases": "loads"} for n, o in text["oracles"].items()}
        if self.stand_in:
            rough = self._oracle(outputs(self._oracles["a"]), STAND_IN_COST)
            text["oracles"]["rough"] = rough | {"stands_in_for": "a"}
        if self.has_scatter:
            text |= {"scatter": {f"x{i}": 2 * SCATTER for i in range(self.dim)}, "yield": 0.99}
        if self.has_mixture:
            text["groups"] = [{"of": [f"x{i}" for i in self._mixed], "total": 2 * len(self._mixed)}]
        if self.has_formulas:
            text["formulas"] = {"f0": "force / x0"}
        if self._known is not None:
            text["formulas"][self.names[self._known]] = "x0 * x1"
        for name in self._from_curves:
            formula = "max(c0_curve)" if name == "c0" else f"rms({name}_curve - target)"
            text["formulas"] = text.get("formulas", {}) | {name: formula}
            target = {"target": {"x": ABSCISSA.tolist(), "y": ABSCISSA.tolist()}}
            text["curves"] = text.get("curves", target) | {f"{name}_curve": {}}
        return text

    @cached_property
    def _loads(self):
        return np.linspace(-1, 1, self.cases).tolist() if self.cases > 1 else [0.0]

    def _by_case(self, points):
        """(n, cases, goals). A load moves each output's centre, and scales it."""
        found = np.zeros((len(points), len(self._loads), len(self.names)))
        for case, load in enumerate(self._loads):
            for goal in range(len(self.names)):
                is_equality = self.has_equality and goal == self.objectives
                own = 0 if is_equality else load  # or it could not hold in every case
                offsets = points - self._centres[goal] - own * self._drifts[goal]
                if goal < self.objectives:
                    value = self._floors[goal] + SHAPES[self.shape](offsets)
                else:
                    value = np.exp(offsets @ self._slopes[goal]) + (offsets**2).mean(axis=1)
                found[:, case, goal] = self._units[goal] * value * (1 + 0.15 * own)
        if self.has_formulas:
            found[:, :, 0] /= 1 + 2 * points[:, :1]
        if self._known is not None:
            found[:, :, self._known] = (1 + 2 * points[:, :1]) * (1 + 2 * points[:, 1:2])
        return found

    def _judged(self, by_case):
        judged = by_case.max(axis=1)
        if self.over == "mean":
            judged[:, : self.objectives] = by_case.mean(axis=1)[:, : self.objectives]
        return judged

    @cached_property
    def _limits(self):
        sample, anchor = (self.goals(p)[:, self.objectives :] for p in (self._sample, self._anchor))
        limits = [
            {"max": float(max(np.quantile(own, share), at + 0.3 * own.std()))}
            for own, at, share in zip(sample.T, anchor[0], self._shares, strict=True)
        ]
        if self.has_equality:
            width = (0.15 if self.has_noise else 0.05) * sample[:, 0].std()
            limits[0] = {"equals": float(anchor[0, 0]), "tolerance": float(width)}
        return limits

    @cached_property
    def _noise(self):
        """(goals,), small against the differences among the better designs."""
        low, high = np.quantile(self.goals(self._sample), [0.01, 0.25], axis=0)
        return NOISE * np.maximum(high - low, 0.1 * low) * (np.arange(len(low)) != self._known)

    def _fails(self, points):
        """A fifth of the box, on the far side from the anchor."""
        edge = np.quantile((self._sample - 0.5) @ self._cliff, 0.8)
        return self.has_failures & ((points - 0.5) @ self._cliff > edge)

    def _is_feasible(self, points):
        met, values = ~self._fails(points), self.goals(points)[:, self.objectives :]
        if self.has_scatter:  # 98% of the parts, as the constraints are nearly straight
            moved = [self.goals(points + step) for step in SCATTER * np.eye(self.dim)]
            values += 2.05 * np.linalg.norm(
                np.array(moved)[..., self.objectives :] - values, axis=0
            )
        for own, limit in zip(values.T, self._limits, strict=True):
            excess = abs(own - limit["equals"]) - limit["tolerance"] if "equals" in limit else None
            met &= (own - limit["max"] if excess is None else excess) <= 0
        return met

    def _feasible_losses(self, points):
        return self.goals(points[self._is_feasible(points)])[:, : self.objectives]

    @cached_property
    def _best(self):
        """The true front, by evolution from a dense sample; and a reference point beyond it."""
        rng, points = np.random.default_rng(0), np.vstack([self._anchor, self._sample])
        typical = np.median(self._feasible_losses(points), axis=0)
        for step in np.geomspace(0.1, 0.001, 16):
            points = points[self._is_feasible(points)]
            points = rng.permutation(points[non_dominated(self._feasible_losses(points))])[:600]
            moved = rng.choice(points, 800) + rng.normal(0, step, (800, self.dim))
            points = np.vstack([points, self._on_levels(np.clip(moved, 0, 1))])
        losses = self._feasible_losses(points)
        front = losses[non_dominated(losses)]
        nadir = front.max(axis=0) + 0.1 * np.ptp(front, axis=0)
        return front, np.maximum(np.maximum(nadir, typical), 1.01 * front.min(axis=0))

    @cached_property
    def _sample(self):
        return self._sobol(SAMPLE, 0)

    def _sobol(self, count, seed):
        return self._on_levels(qmc.Sobol(self.dim, seed=seed).random(count))

    def _on_levels(self, points):
        if self.has_levels:
            points[:, 1] = np.round(8 * points[:, 1]) / 8
        return self._as_built(points)

    def _as_built(self, points):
        """Where a mixture or a condition is not declared, the oracle sees to it."""
        for _ in range(60 * self.has_mixture):
            mixed = points[:, self._mixed]
            points[:, self._mixed] = np.clip(mixed + 0.5 - mixed.mean(axis=1, keepdims=True), 0, 1)
        if self.has_condition:
            points[points[:, 0] <= 0.5, -1] = 0.5
        return points
