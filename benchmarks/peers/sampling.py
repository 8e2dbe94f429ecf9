"""Peers without a model: Sobol points, and a long NSGA-II run that finds the best known front."""

import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import Problem
from pymoo.optimize import minimize
from scipy.stats import qmc

from orchestrator.campaign.goals import non_dominated


def sobol_points(dim, count, seed):
    return qmc.Sobol(dim, seed=seed).random_base2(int(np.ceil(np.log2(count))))[:count]


def initial_points(task, seed, count=None):
    return sobol_points(task.dim, count or 2 * (task.dim + 1), seed)


def sobol(task, seed, runs):
    return {"values": task.measure(sobol_points(task.dim, runs, seed))}


def nsga2(task, seed, runs):
    """The hypervolume of everything that `runs` evaluations find."""
    rows = []

    class Wrapped(Problem):
        def _evaluate(self, x, out, *args, **kwargs):
            rows.append(task.measure(x))
            out["F"] = rows[-1][:, : task.objectives]
            out["G"] = np.maximum(-rows[-1][:, task.objectives :] / scale, 0).sum(axis=1)

    scale = (
        np.median(np.abs(sobol(task, seed, 32)["values"][:, task.objectives :]), axis=0) + 1e-300
    )
    problem = Wrapped(n_var=task.dim, n_obj=task.objectives, n_ieq_constr=1, xl=0.0, xu=1.0)
    minimize(problem, NSGA2(pop_size=50), ("n_eval", runs), seed=seed)
    found = np.vstack(rows)
    found = found[task.feasible(found)]
    return {"hypervolume": task.hypervolume(found[non_dominated(found[:, : task.objectives])])}
