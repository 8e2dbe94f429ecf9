"""The `benchmark:` key, which stands for a test problem's variables, outputs and oracles."""

from typing import Annotated, Any

from pydantic import Field

from oracles.problems import PROBLEMS
from orchestrator.campaign.schema.fields import (
    KeyProblem,
    NonNegative,
    Positive,
    Section,
    word_from,
)
from orchestrator.errors import suggestion

Workers = Annotated[int, Field(ge=1)]


class Benchmark(Section):
    """A built-in test problem.

    Each setting is one number for all oracles, a list in output order, or a mapping by output name.
    """

    name: Annotated[str, word_from({name.lower(): name for name in PROBLEMS})]
    """The name selects a built-in test problem, such as OSY or ZDT1, in any letter case."""
    latency: NonNegative | list[NonNegative] | dict[str, NonNegative] = 0
    """Each run takes this many seconds on average, varying from 0.5 to 1.5 times as long."""
    noise: NonNegative | list[NonNegative] | dict[str, NonNegative] = 0
    """Noise with this standard deviation, in the output's units, is added to each result."""
    cost: Positive | list[Positive] | dict[str, Positive] = 1
    """Each run of an output's oracle is charged this much against `budget.cost`."""
    workers: Workers | list[Workers] | dict[str, Workers] = 1
    """Each output's oracle runs up to this many jobs at once."""

    @classmethod
    def expand(cls, data: Any) -> Any:
        return {"name": data} if isinstance(data, str) else data

    def sections(self, seed: Any) -> dict[str, Any]:
        problem = PROBLEMS[self.name]
        latency, noise, cost, workers = map(
            self._by_output, ["latency", "noise", "cost", "workers"]
        )
        objectives = dict(zip(problem.outputs, problem.reference, strict=False))
        return {
            "variables": dict(zip(problem.variables, map(list, problem.bounds), strict=True)),
            "objectives": {
                name: {"goal": "minimize", "reference": reference, "noise": noise[name] or False}
                for name, reference in objectives.items()
            },
            "constraints": {
                name: {"min": 0, "noise": noise[name] or False}
                for name in problem.outputs[len(objectives) :]
            },
            "oracles": {
                name: {
                    "python": "oracles.problems:ProblemOracle",
                    "options": {"problem": self.name, "output": name, "seed": seed}
                    | {"latency": latency[name], "noise": noise[name]},
                    "outputs": [name],
                    "cost": cost[name],
                    "workers": workers[name],
                }
                for name in problem.outputs
            },
        }

    def _by_output(self, key: str) -> dict[str, Any]:
        outputs, given = PROBLEMS[self.name].outputs, getattr(self, key)
        if isinstance(given, list):
            if len(given) != len(outputs):
                raise KeyProblem(("benchmark", key), f"give one for each of {', '.join(outputs)}")
            return dict(zip(outputs, given, strict=True))
        if not isinstance(given, dict):
            return dict.fromkeys(outputs, given)
        for name in given.keys() - set(outputs):
            raise KeyProblem(("benchmark", key, name), f"unknown; {suggestion(name, outputs)}")
        return dict.fromkeys(outputs, Benchmark.model_fields[key].default) | given
