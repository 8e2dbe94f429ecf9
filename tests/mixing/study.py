"""A generated campaign and its true functions. Nothing here is taken from the product."""

import csv
import random

import yaml

STIFFNESS = {"oven": 1.0, "uv": 1.4}
TIMES = [0.0, 0.5, 1.0]
CHANCES = {
    "formulas": 0.6,
    "cases": 0.4,
    "curves": 0.3,
    "needs": 0.45,
    "uses": 0.45,
    "scatter": 0.08,
    "stand-in": 0.2,
    "condition": 0.3,
    "pruning": 0.2,
    "import": 0.3,
    "rounds": 0.15,
    "retries": 0.3,
}


class Study:
    """A rig weighs a part, and a script works out its stress. Either can be edited."""

    def __init__(self, folder, rng):
        self.folder, self.rng, self.seed = folder, rng, rng.randrange(1000)
        self.has = {name for name, chance in CHANCES.items() if rng.random() < chance}
        # These have a generator of their own, so that the seeds which found faults still do.
        later = random.Random(self.seed)
        self.has |= {name for name in ("related", "resolution") if later.random() < 0.25}
        self.preset = rng.choice(["auto"] * 4 + ["paper", "coupled"])
        self.workers = rng.choice([1, 2, 3, 4])
        self.load, self.density, self.factor, self.remarks = 1.0, 2.0, 1.0, 0
        self.pushes = {"light": 0.6, "heavy": 1.0} if "cases" in self.has else {}
        self.kinds, self.limit, self.top = ["oven", "uv"], 2.6, 1.0
        self.otherwise = 0 if rng.random() < 0.6 else None  # With None, `when` is not stated yet.
        self.budget = rng.randint(5, 8) * self.whole_cost + rng.choice([0, 0.5])
        self.tries = [self.draw() | {"b": 2} for _ in range(rng.choice([0, 0, 2]))]
        if "import" in self.has:
            self._write_table([self.draw() for _ in range(3)])
        if "related" in self.has:  # These values are too good to be true, and would lead the front.
            rows = (
                f"{later.random():.3f},{b},uv,0.1,0.01,{c}" for b in "123" for c in ("light", "")
            )
            (folder / "related.csv").write_text("\n".join(["a,b,kind,weight,stress,case", *rows]))

    @property
    def whole_cost(self):
        return 1 + 2 * max(len(self.pushes), 1)

    def draw(self):
        rng = self.rng
        x = {"a": round(rng.uniform(0.1, 0.7), 3), "b": rng.choice([1, 2, 3]), "kind": "uv"}
        return x | ({"dose": rng.choice([1, 2])} if "condition" in self.has else {})

    def edit(self):
        """Change one thing. Return whether that cannot affect any result."""
        rng = self.rng
        what = rng.choice(["script", "remark", "load", "density", "limit", "top", "kinds", "more"])
        if what == "more" and "condition" in self.has and rng.random() < 0.7:
            self.otherwise = rng.choice([None, 0, 1])
        elif what == "more" and self.pushes:
            self.pushes["heavy"] = rng.choice([1.0, 1.1])
        elif what == "script":
            self.factor = rng.choice([1.0, 1.1, 0.001])
        elif what == "remark":
            self.remarks += 1
        elif what == "kinds":
            self.kinds = rng.choice([["oven", "uv"], ["uv"]])
        elif what != "more":
            options = {"load": [1.0, 1.2], "density": [2.0, 3.0], "limit": [2.2, 2.6]}
            setattr(self, what, rng.choice(options.get(what, [0.8, 1.0])))
        self.budget += rng.choice([0, 1, 2]) * self.whole_cost
        return what == "remark"

    def write(self):
        (self.folder / "mine.py").write_text("def score(samples): return samples.feasible.mean(0)")
        (self.folder / "solve.sh").write_text(f"solve {self.factor} $load\n" + "#\n" * self.remarks)
        (file := self.folder / "campaign.yaml").write_text(yaml.safe_dump(self._sections()))
        return file

    def _sections(self):
        has, output = self.has, "trace" if "curves" in self.has else "stress"
        kinds = {kind: {"stiffness": STIFFNESS[kind]} for kind in self.kinds}
        variables = {"a": [0, self.top], "b": {"values": [1, 2, 3]}, "kind": {"choices": kinds}}
        if "condition" in has:
            is_stated = self.otherwise is not None
            when = {"when": "stiffness > 1.2", "otherwise": self.otherwise} if is_stated else {}
            variables["dose"] = {"values": [1, 2]} | when
        rig = {"manual": True, "outputs": ["weight"], "workers": self.workers}
        fe = {
            "command": "sh solve.sh",
            "outputs": [output, "hours"],
            "cost": 2,
            "workers": self.workers,
        }
        rig |= {"uses": ["b"]} if "uses" in has else {}
        rig |= {"retries": 1} if "retries" in has else {}
        fe |= {"needs": ["rig"]} if "needs" in has else {}
        fe |= {"cases": "loads"} if self.pushes else {}
        fe |= {"prune": True, "progress": {"regex": "(.)"}} if "pruning" in has else {}
        oracles = {"rig": rig, "fe": fe}
        if "stand-in" in has:
            oracles["rough"] = {"manual": True, "outputs": [output], "cost": 0.25}
            oracles["rough"] |= {"stands_in_for": "fe", "workers": self.workers}
        formulas = {"stress": "max(trace / load) * load"} if "curves" in has else {}
        formulas |= {"mass": "density * (a + 0.2 * b)"} if "formulas" in has else {}
        own = (
            {"acquisition": {"python": "mine.py:score"}}
            if self.preset == "auto"
            else {"verify": 0.3}
        )
        goal = {"goal": "minimize"} | ({"resolution": 2} if "resolution" in has else {})
        initial = {"data": "earlier.csv"} if "import" in has else {}
        initial |= {"related": ["related.csv"]} if "related" in has else {}
        own = own if self.seed % 4 == 0 else {}
        return {
            "seed": self.seed,
            "variables": variables,
            "constants": {"load": self.load, "density": self.density},
            "cases": {"loads": {n: {"push": p} for n, p in self.pushes.items()}}
            if self.pushes
            else {},
            "curves": {"trace": {}} if "curves" in has else {},
            "formulas": formulas,
            "objectives": {"mass" if "formulas" in has else "a": goal, "stress": goal},
            "constraints": {"weight": {"max": self.limit}},
            "scatter": {"a": 0.01, "load": "2%"} if "scatter" in has else {},
            "oracles": oracles,
            "budget": {"cost": self.budget},
            "initial": {"try": self.tries} | initial,
            "strategy": {"preset": self.preset, "rounds": "rounds" in has} | own,
        }

    def _write_table(self, designs):
        with (self.folder / "earlier.csv").open("w", newline="") as file:
            writer = csv.writer(file)
            writer.writerow([*designs[0], "load", "case", "weight", "stress"])
            for x in designs:
                weight = self.weight(x | {"load": self.load})
                for case, push in (self.pushes or {"": 1}).items():
                    given = x | {"load": self.load, "push": push, "weight": weight}
                    stress = "" if "curves" in self.has else self.stress(given, self.factor)
                    writer.writerow([*x.values(), self.load, case, weight, stress])

    def weight(self, x):
        return round(
            x["load"] * (1 + 0.45 * x["b"]) + (0 if "uses" in self.has else 0.3 * x["a"]), 9
        )

    def stress(self, x, factor):
        shape = (1.3 - x["a"]) / STIFFNESS[x["kind"]] + 0.3 / x["b"] + 0.05 * x.get("dose", 0)
        weight = x["weight"] if "needs" in self.has else 0
        return factor * (x["load"] * x.get("push", 1) * shape + 0.1 * weight)

    def answer(self, job, factor):
        """Return what the oracle gives for the inputs that the job really has."""
        if job.oracle == "rig":
            return {"weight": self.weight(job.x)}
        if job.oracle == "rough":
            stress = 0.9 * self.stress(job.x | {"weight": 2}, 1)
        else:
            stress = self.stress(job.x, factor)
        curve = TIMES, [0.5 * stress, stress, 0.7 * stress]
        return {"hours": 1.0} | ({"trace": curve} if "curves" in self.has else {"stress": stress})

    def goals(self, x, weight):
        """Return a design's true goals under today's campaign, given the weight that was told."""
        assert x["kind"] in self.kinds and x["a"] <= self.top
        if "condition" in self.has and self.otherwise is not None and x["kind"] == "oven":
            assert x["dose"] == self.otherwise
        given = x | {"load": self.load, "weight": weight}
        stresses = [
            self.stress(given | {"push": p}, self.factor) for p in self.pushes.values() or [1]
        ]
        first = (
            {"mass": self.density * (x["a"] + 0.2 * x["b"])}
            if "formulas" in self.has
            else {"a": x["a"]}
        )
        return first | {"stress": max(stresses), "weight": weight}
