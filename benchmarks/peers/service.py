"""Ax at its defaults, through its `Client`, with every oracle at every design."""

import logging

import numpy as np

from benchmarks.peers.coupled import BATCH


def ax(task, seed, runs):
    """Ax is told the reference point, as its tutorial on several objectives does."""
    from ax.api.client import Client
    from ax.api.configs import RangeParameterConfig
    from ax.utils.common.logger import set_ax_logger_levels

    set_ax_logger_levels(logging.ERROR)
    client, variables = Client(random_seed=seed), [f"x{i}" for i in range(task.dim)]
    client.configure_experiment([RangeParameterConfig(name, (0, 1), "float") for name in variables])
    names = [f"f{i}" for i in range(task.objectives)]
    slacks = [f"c{i}" for i in range(task.outputs - task.objectives)]
    thresholds = [f"{name} <= {edge}" for name, edge in zip(names, task.reference, strict=True)]
    client.configure_optimization(
        ", ".join(f"-{name}" for name in names), [*thresholds, *(f"{c} >= 0" for c in slacks)]
    )
    values = []
    while len(values) < runs:
        for trial, x in client.get_next_trials(min(BATCH, runs - len(values))).items():
            values.append(task.measure(np.array([[x[name] for name in variables]]))[0])
            client.complete_trial(
                trial, dict(zip(names + slacks, values[-1].tolist(), strict=True))
            )
    return {"values": values}
