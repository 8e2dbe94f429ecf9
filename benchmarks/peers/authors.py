"""The authors' `qpots` package, run as a black box through its public interface.

It is GPL and pins its own libraries, so it runs in another interpreter, named by QPOTS_PYTHON:
python -m benchmarks.peers.authors PROBLEM SEED RUNS INITIAL
"""

import contextlib
import json
import os
import subprocess
import sys
import time

import numpy as np
from scipy.stats import qmc

from oracles.problems import PROBLEMS, true_values


def qpots(task, seed, runs, initial=None):
    python = os.environ.get("QPOTS_PYTHON", sys.executable)
    command = [
        python,
        "-m",
        __name__,
        task.name,
        *map(str, [seed, runs, initial or 2 * (task.dim + 1)]),
    ]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def run_on_ray(name, seed, runs, initial):
    import torch
    from qpots import EvaluationResult, Function, QPOTSConfig, QPOTSRunner

    torch.set_num_threads(1)
    problem = PROBLEMS[name]
    bounds, count = np.array(problem.bounds, dtype=float).T, len(problem.reference)

    def evaluate(x):
        values = torch.tensor(true_values(name, np.clip(np.atleast_2d(x.numpy()), *bounds)))
        return EvaluationResult(
            -values[:, :count], values[:, count:] if problem.constraints else None
        )

    dim, outputs = len(problem.bounds), len(problem.outputs)
    function = Function(dim=dim, nobj=count, bounds=torch.tensor(bounds), combined_func=evaluate)
    config = QPOTSConfig(
        iterations=runs * outputs,
        n_initial=initial,
        batch_size=4,
        n_constraints=problem.constraints,
        multitask=True,
        partial_evaluations=True,
        correlation_threshold=1e-4,
        seed=seed,
    )
    runner = QPOTSRunner(function, config)
    first = qmc.scale(qmc.Sobol(dim, seed=seed).random(64)[:initial], *bounds)
    runner.initialize(torch.tensor(first))
    verified = list(true_values(name, first))
    spent, seconds = list(outputs * np.arange(1, len(verified) + 1)), []
    total = spent[-1]
    while total < runs * outputs:
        started = time.process_time()
        step = runner.step()
        seconds.append(time.process_time() - started)
        for x, row in zip(step.candidate_x.numpy(), step.observed_values.numpy(), strict=True):
            total += np.isfinite(row).sum()
            if np.isfinite(row).all() and total <= runs * outputs:
                verified.append(true_values(name, np.clip(x[None], *bounds))[0])
                spent.append(total)
    return {
        "values": np.array(verified).tolist(),
        "spent": list(map(int, spent)),
        "seconds": seconds,
    }


if __name__ == "__main__":
    with contextlib.redirect_stdout(sys.stderr):
        trace = run_on_ray(sys.argv[1], *map(int, sys.argv[2:]))
    print(json.dumps(trace))
