"""Peers that run every oracle at every design: qLogNEHVI and Optuna's GPSampler."""

import time

import numpy as np
import torch
from botorch.acquisition.multi_objective.logei import qLogNoisyExpectedHypervolumeImprovement
from botorch.acquisition.multi_objective.objective import IdentityMCMultiOutputObjective
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskGP
from botorch.optim import optimize_acqf
from botorch.sampling import SobolQMCNormalSampler
from gpytorch.mlls import ExactMarginalLogLikelihood

from benchmarks.peers.sampling import initial_points
from orchestrator.campaign.goals import non_dominated

BATCH = 4
CHECKPOINT = 20
TUTORIAL = {"num_restarts": 10, "raw_samples": 512, "options": {"batch_limit": 5, "maxiter": 200}}
BRIEF = {"num_restarts": 8, "raw_samples": 256}
BRIEF["options"] = {"batch_limit": 8, "init_batch_limit": 64, "maxiter": 60}


def unit_bounds(task):
    return torch.tensor([[0.0] * task.dim, [1.0] * task.dim], dtype=torch.float64)


def maximised(task, values):
    return values * np.where(np.arange(task.outputs) < task.objectives, -1, 1)


def fit_independent(task, points, values):
    """BoTorch's default GP for each output, as one batch. It is told of noise, as we are."""
    seen = np.isfinite(values).all(axis=1)
    targets = torch.tensor(maximised(task, values[seen]))
    variances = torch.tensor(task.standard_noise**2).expand_as(targets) if task.noise else None
    model = SingleTaskGP(torch.tensor(points[seen]), targets, variances)
    fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
    return model


def coupled_trace(task, seed, runs, propose, initial):
    """Batches end on each multiple of CHECKPOINT, so one run serves every smaller budget."""
    points = initial_points(task, seed, initial)
    values, seconds = task.measure(points), []
    while len(points) < runs:
        count = min(BATCH, CHECKPOINT - len(points) % CHECKPOINT, runs - len(points))
        started = time.process_time()
        chosen = propose(points, values, count)
        if count == BATCH:
            seconds.append(time.process_time() - started)
        points, values = np.vstack([points, chosen]), np.vstack([values, task.measure(chosen)])
    return {"points": points, "values": values, "seconds": seconds}


def qlognehvi(task, seed, runs, initial=None, search=BRIEF):
    torch.manual_seed(seed)
    # Each sample has its own box decomposition, which is very slow with four objectives.
    samples = 128 if task.objectives < 4 else 32
    slacks = range(task.objectives, task.outputs)

    def propose(points, values, count):
        acquisition = qLogNoisyExpectedHypervolumeImprovement(
            fit_independent(task, points, values),
            ref_point=(-task.reference).tolist(),
            X_baseline=torch.tensor(points),
            sampler=SobolQMCNormalSampler(torch.Size([samples])),
            objective=IdentityMCMultiOutputObjective(list(range(task.objectives))),
            constraints=[lambda sample, i=i: -sample[..., i] for i in slacks] or None,
            prune_baseline=True,
        )
        chosen, _ = optimize_acqf(acquisition, unit_bounds(task), count, sequential=True, **search)
        return chosen.detach().numpy()

    trace = coupled_trace(task, seed, runs, propose, initial)
    if task.noise:
        model = fit_independent(task, trace["points"], trace["values"])
        believed = model.posterior(torch.tensor(trace["points"])).mean.detach().numpy()
        rows = maximised(task, believed)
        feasible = task.feasible(rows)
        chosen = trace["points"][feasible][non_dominated(rows[feasible, : task.objectives])]
        trace["chosen"] = task.standard(task.raw(chosen)) if len(chosen) else []
    return trace


def optuna_gp(task, seed, runs, initial=None):
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    space = {f"x{i}": optuna.distributions.FloatDistribution(0, 1) for i in range(task.dim)}
    sampler = optuna.samplers.GPSampler(
        seed=seed, n_startup_trials=1, deterministic_objective=not task.noise
    )
    study = optuna.create_study(directions=["minimize"] * task.objectives, sampler=sampler)
    open_trials = []
    for point in initial_points(task, seed, initial):
        study.enqueue_trial(dict(zip(space, point, strict=True)))
        open_trials.append(study.ask(space))

    def propose(points, values, count):
        for trial, row in zip(open_trials, values[-len(open_trials) :], strict=True):
            if not np.isfinite(row).all():
                study.tell(trial, state=optuna.trial.TrialState.FAIL)
                continue
            for index, slack in enumerate(row[task.objectives :]):
                trial.set_constraint(f"c{index}", -slack)
            study.tell(trial, row[: task.objectives].tolist())
        open_trials[:] = [study.ask(space) for _ in range(count)]
        return np.array([[trial.params[name] for name in space] for trial in open_trials])

    return coupled_trace(task, seed, runs, propose, initial)


def optuna_default(task, seed, runs):
    """Run GPSampler with no setting but the seed, one trial at a time."""
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    sampler, values = optuna.samplers.GPSampler(seed=seed), []

    def objective(trial):
        point = [trial.suggest_float(f"x{i}", 0, 1) for i in range(task.dim)]
        values.append(task.measure(np.array([point]))[0])
        for index, slack in enumerate(values[-1][task.objectives :]):
            trial.set_constraint(f"c{index}", -slack)
        return values[-1][: task.objectives].tolist()

    study = optuna.create_study(directions=["minimize"] * task.objectives, sampler=sampler)
    study.optimize(objective, runs)
    return {"values": values}
