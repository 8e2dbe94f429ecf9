"""BoTorch's multiobjective test problems as oracles. Only evaluating one imports torch."""

import hashlib
import os
import random
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Problem:
    """A test problem, with objectives f1, f2, ... to minimise and constraints c1, c2, ... >= 0."""

    bounds: list[tuple[float, float]]
    reference: list[float]
    constraints: int = 0
    arguments: dict[str, int] = field(default_factory=dict)

    @property
    def variables(self) -> list[str]:
        return [f"x{i + 1}" for i in range(len(self.bounds))]

    @property
    def outputs(self) -> list[str]:
        objectives = [f"f{i + 1}" for i in range(len(self.reference))]
        return objectives + [f"c{i + 1}" for i in range(self.constraints)]


def _scalable(dim: int, reference: list[float], constraints: int = 0) -> Problem:
    arguments = {"dim": dim, "num_objectives": len(reference)}
    return Problem([(0, 1)] * dim, reference, constraints, arguments)


# The reference points are BoTorch's, except for BNH and SRN. There BoTorch's (0, 0) encloses no
# feasible design, so the points come from the qPOTS-DOE paper.
PROBLEMS = {
    "BNH": Problem([(0, 5), (0, 3)], [150, 50], 2),
    "BraninCurrin": Problem([(0, 1)] * 2, [18, 6]),
    "C2DTLZ2": _scalable(5, [1.1] * 4, 1),
    "CarSideImpact": Problem(
        [(0.5, 1.5), (0.45, 1.35), (0.5, 1.5), (0.5, 1.5), (0.875, 2.625), (0.4, 1.2), (0.4, 1.2)],
        [45.4872, 4.5114, 13.3394, 10.3942],
    ),
    "CONSTR": Problem([(0.1, 10), (0, 5)], [10, 10], 2),
    "ConstrainedBraninCurrin": Problem([(0, 1)] * 2, [80, 12], 1),
    "DiscBrake": Problem([(55, 80), (75, 110), (1000, 3000), (11, 20)], [5.7771, 3.9651], 4),
    "DTLZ2": _scalable(5, [1.1] * 4),
    "DTLZ3": _scalable(3, [10000] * 2),
    "DTLZ4": _scalable(5, [1.1] * 4),
    "DTLZ5": _scalable(5, [10] * 4),
    "DTLZ7": _scalable(20, [15] * 2),
    "GMM": Problem([(0, 1)] * 2, [-0.2338, -0.2211, -0.518, -0.1866], 0, {"num_objectives": 4}),
    "MW7": Problem([(0, 1)] * 2, [1.2, 1.2], 2, {"dim": 2}),
    "OSY": Problem([(0, 10), (0, 10), (1, 5), (0, 6), (1, 5), (0, 10)], [-75, 75], 6),
    "Penicillin": Problem(
        [(60, 120), (0.05, 18), (293, 303), (0.05, 18), (0.01, 0.5), (500, 700), (5, 6.5)],
        [25.935, 57.612, 935.5],
    ),
    "SRN": Problem([(-20, 20)] * 2, [1000, 200], 2),
    "VehicleSafety": Problem([(1, 3)] * 5, [1864.72022, 11.81993945, 0.2903999384]),
    "WeldedBeam": Problem([(0.125, 5), (0.1, 10), (0.1, 10), (0.125, 5)], [40, 0.015], 4),
    "ZDT1": _scalable(5, [11, 11]),
    "ZDT2": _scalable(5, [11, 11]),
}


@cache
def botorch_problem(name: str) -> Any:
    from botorch.test_functions import multi_objective

    return getattr(multi_objective, name)(**PROBLEMS[name].arguments)


def true_values(name: str, designs: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return the noiseless outputs (n, outputs) of designs (n, variables) in problem units."""
    import torch

    problem, points = botorch_problem(name), torch.as_tensor(designs, dtype=torch.float64)
    columns = [problem.evaluate_true(points).double()]
    if PROBLEMS[name].constraints:
        columns.append(problem.evaluate_slack_true(points))
    return torch.cat(columns, dim=-1).numpy()


class ProblemOracle:
    """One output of a test problem, with simulated noise and 0.5 to 1.5 times the set latency."""

    def __init__(
        self, problem: str, output: str, latency: float = 0, noise: float = 0, seed: int = 0
    ) -> None:
        self.problem, self.output = problem, output
        self.latency, self.noise, self.seed = latency, noise, seed
        botorch_problem(problem)

    def evaluate(self, x: Mapping[str, Any]) -> float:
        problem = PROBLEMS[self.problem]
        design = np.array([[x[name] for name in problem.variables]], dtype=float)
        # The noise is seeded by the job, so that the draw does not depend on which worker runs it.
        job = os.environ.get("ORCHESTRATOR_JOB", "")
        key = f"{self.seed}{self.output}{job}".encode() + design.tobytes()
        generator = random.Random(hashlib.sha256(key).digest())
        time.sleep(self.latency * generator.uniform(0.5, 1.5))
        value = true_values(self.problem, design)[0, problem.outputs.index(self.output)]
        return float(value) + generator.gauss(0, self.noise)
