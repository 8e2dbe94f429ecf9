"""The model as users are shown it: with error bars that held on results it had not seen.

The search is better served by the model as it is fitted, which is too sure of itself.
"""

from dataclasses import replace

import numpy as np

from orchestrator.arrays import Floats, Mask
from orchestrator.model.interface import Fitted
from orchestrator.model.posterior import NativeFit
from orchestrator.model.scaling import Warp

# This share of each output's designs is held out: the latest, which are most like predicted ones.
HELD_OUT = 0.25
MIN_DESIGNS = 6
LEAST_FACTOR, WORST_SCORE = 1.3, 20.0
LOG_REACH = 1e6  # A logarithmic warp is continued up to this multiple of the largest value.


def held_out(values: Floats, outputs: list[slice]) -> Mask:
    """Return which values to hold out. `outputs` has the columns of each output's real oracle."""
    held = np.zeros(values.shape, dtype=bool)
    for columns in outputs:
        rows = np.flatnonzero(np.isfinite(values[:, columns]).any(axis=1))
        if len(rows) >= MIN_DESIGNS:
            held[rows[-max(2, int(HELD_OUT * len(rows))) :], columns] = True
    return held & np.isfinite(values)


def calibrated(
    model: NativeFit, earlier: NativeFit, unseen: Floats, outputs: list[slice]
) -> NativeFit:
    """Return `model` with its error bars widened by the errors of `earlier` on held-out values.

    `earlier` was fitted without the values in `unseen`, which is NaN elsewhere.
    """
    rows = np.flatnonzero(np.isfinite(unseen).any(axis=1))[-200:]
    mean, std = earlier.posterior.predict(model.posterior.points[np.append(rows, 0)])
    misses = earlier.to_latent(earlier.units.tame(unseen[np.append(rows, 0)])) - mean
    squares = np.minimum(misses**2 / (std**2 + earlier.posterior.noise), WORST_SCORE**2)[:-1]
    factors = np.full(unseen.shape[1], LEAST_FACTOR)
    for columns in outputs:
        scores = squares[:, columns][np.isfinite(squares[:, columns])]
        factors[columns] = (
            max(np.sqrt(scores.mean()), LEAST_FACTOR) if len(scores) else 2 * LEAST_FACTOR
        )

    def widen(mean: Floats, std: Floats) -> Floats:
        guessed = [_beyond(warp, column) for warp, column in zip(model.warps, mean.T, strict=True)]
        return np.hypot(factors * std, np.transpose(guessed))

    return Fitted(model.units, continued_warps(model), model.posterior.widened(widen))


def continued_warps(model: NativeFit) -> list[Warp]:
    return list(map(_carried_on, model.warps, model.units.normalise(np.zeros(len(model.warps)))))


def _carried_on(warp: Warp, zero: float) -> Warp:
    """Extend a logarithmic warp beyond the data, where a product of sizes still follows it.

    Any other warp is returned unchanged, and continues linearly.
    """
    if warp.width == np.inf or warp.centre != zero or warp.low <= zero <= warp.high:
        return warp
    far = zero + LOG_REACH * (warp.high - zero if warp.low > zero else warp.low - zero)
    return replace(warp, low=min(zero, far), high=max(zero, far))


def _beyond(warp: Warp, latent: Floats) -> Floats:
    """Return the latent standard deviation that is due to not knowing the warp beyond the data.

    It is about half the difference between a linear and a curved continuation.
    """
    if warp.width == np.inf:
        return np.zeros_like(latent)
    edges = warp.forward(np.array([warp.low, warp.high]))
    distance = np.abs(latent - np.clip(latent, *edges)) * warp.std
    return np.asarray(distance * np.minimum(0.05 + distance / 4, 0.4) / warp.std)
