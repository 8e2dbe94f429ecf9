"""An adapter from any BoTorch model with a Gaussian posterior to our model interface.

The model is only ever asked for `posterior(X)`. Fantasies and sample paths are conditioned here, on
that joint Gaussian, so they need no method that the model may lack.
"""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from copy import copy
from typing import Any

import numpy as np
import torch
from botorch.exceptions import InputDataWarning
from gpytorch.distributions import MultivariateNormal

from orchestrator.arrays import Floats, Mask
from orchestrator.errors import CampaignError
from orchestrator.model.block_posterior import PINNED, whitener_of
from orchestrator.model.botorch.builders import Builder
from orchestrator.model.interface import Fitted, Joint, Path, Posterior
from orchestrator.model.surrogate import NativeSurrogate
from orchestrator.observations import Observations
from orchestrator.user_code import WrongAnswer, blamed_on

# One call to the model asks for about this many values, since its cost is quadratic in them.
JOINT_SIZE = 256
ANCHORED_VALUES = 400  # A sample path is drawn exactly at about this many values.
CHECKED_DESIGNS = 40


class BotorchSurrogate:
    def __init__(self, name: str, build: Builder, scaler: NativeSurrogate, seed: int) -> None:
        self._name, self._build, self._scaler, self._seed = name, build, scaler, seed
        self._last: tuple[bytes, Fitted[Posterior]] | None = None

    def fit(self, own: Observations, related: Sequence[Observations] = ()) -> Fitted[Posterior]:
        """Fit the model to the values alone, without their variances or related sources."""
        own = own.part(np.flatnonzero(np.isfinite(own.values).any(axis=1)))
        points, values = own.points, own.values
        key = points.tobytes() + values.tobytes()
        if not self._last or self._last[0] != key:
            units, warps, latent = self._scaler.scaled(own)
            empty = np.flatnonzero(np.isnan(latent).all(axis=0)).tolist()
            hint = f" (the columns {empty} of train_Y have no value yet)" * bool(empty)
            with (
                blamed_on(f"the model {self._name}", hint),
                torch.random.fork_rng([]),
                torch.enable_grad(),
            ):
                torch.manual_seed(self._seed)
                # BoTorch checks the sample standard deviation, but we scale by the population's.
                with warnings.catch_warnings(action="ignore", category=InputDataWarning):
                    model = self._build(torch.tensor(points), torch.tensor(latent))
            posterior = BotorchPosterior(self._name, model, points, latent)
            mean = posterior.mean(points[-CHECKED_DESIGNS:])
            with blamed_on(f"the model {self._name}"):
                _check_scale(mean, latent[-CHECKED_DESIGNS:])
            self._last = key, Fitted(units, warps, posterior)
        return self._last[1]


class BotorchPosterior(Posterior):
    """The model's posterior, conditioned further on some cells of `_extra` points."""

    def __init__(self, name: str, model: Any, points: Floats, targets: Floats) -> None:
        self._name, self._model, self.points, self.targets = name, model, points, targets
        self._width = targets.shape[1]
        # The noise is NaN in the cells that are not conditioned on.
        self._extra, self._extra_noise = points[:0], targets[:0]
        self._whitener: Floats = np.zeros((0, 0))
        self.noise = np.full(self._width, PINNED)
        exact = self._gaussian(points[:1])[1]
        with suppress(CampaignError):  # Not every model can add its observation noise.
            noisy = self._gaussian(points[:1], observation_noise=True)[1]
            self.noise = np.maximum((noisy - exact).diagonal(), PINNED)

    def joint(self, points: Floats, chosen: Mask) -> Iterator[Joint]:
        width, columns = self._width, np.flatnonzero(chosen)
        means: list[Floats] = [np.zeros((0, width))]
        covariances = [np.zeros((0, width, width))]
        for mean, covariance, cross in self._in_pieces(points):
            count, whitened = len(mean), (cross @ self._whitener.T).reshape(len(mean), width, -1)
            blocks = covariance.reshape(count, width, count, width)[range(count), :, range(count)]
            means.append(mean)
            covariances.append(blocks - whitened @ whitened.mT)
        covariance = np.concatenate(covariances)[:, columns][:, :, columns]
        yield Joint(np.arange(width), np.concatenate(means), columns, covariance)

    def fantasised(self, points: Floats, cells: Mask, exact: bool = False) -> "BotorchPosterior":
        if not (rows := cells.any(axis=1)).any():
            return self
        noise = np.where(cells[rows], PINNED if exact else self.noise, np.nan)
        after = copy(self)
        after._extra = np.vstack([self._extra, points[rows]])
        after._extra_noise = np.vstack([self._extra_noise, noise])
        known = np.isfinite(after._extra_noise).ravel()
        covariance = self._gaussian(after._extra)[1][known][:, known]
        after._whitener = whitener_of(covariance + np.diag(after._extra_noise.ravel()[known]))
        return after

    def sample_path(self, rng: np.random.Generator) -> Path:
        """Return a joint draw at random anchors, interpolated by the conditional mean."""
        count = max(ANCHORED_VALUES // self._width, 16)
        anchors = np.clip(rng.uniform(-0.1, 1.1, (count, self.points.shape[1])), 0, 1)
        drawn = self.fantasised(anchors, np.ones((count, self._width), dtype=bool), exact=True)
        # Whitened, the earlier fantasies come back at zero, and the anchors as standard normals.
        normals = np.append(np.zeros(len(self._whitener)), rng.standard_normal(count * self._width))
        weights = normals @ drawn._whitener
        return lambda points: np.vstack(
            [
                mean + (cross @ weights).reshape(mean.shape)
                for mean, _, cross in drawn._in_pieces(points)
            ]
        )

    def _in_pieces(self, points: Floats) -> Iterator[tuple[Floats, Floats, Floats]]:
        """Yield the mean, covariance and covariance with the extra cells, for each chunk."""
        known = np.isfinite(self._extra_noise).ravel()
        step = max(JOINT_SIZE // self._width, len(self._extra), 1)
        for start in range(0, len(points), step):
            piece = points[start : start + step]
            mean, covariance = self._gaussian(np.vstack([piece, self._extra]))
            size = len(piece) * self._width
            yield mean[: len(piece)], covariance[:size, :size], covariance[:size, size:][:, known]

    def _gaussian(self, points: Floats, **options: bool) -> tuple[Floats, Floats]:
        """Return the mean (n, columns), and the covariance of its flattened cells."""
        count, width = len(points), self._width
        with (
            blamed_on(f"the model {self._name}"),
            torch.no_grad(),
            warnings.catch_warnings(action="ignore"),
        ):
            if not callable(getattr(self._model, "posterior", None)):
                raise WrongAnswer(f"it returned {type(self._model).__name__}, not a BoTorch model")
            posterior = self._model.posterior(torch.tensor(points), **options)
            if (shape := tuple(posterior.mean.shape)) != (count, width):
                remedy = "it needs an output for each column of train_Y"
                remedy = "an ensemble is no single Gaussian" if len(shape) > 2 else remedy
                raise WrongAnswer(
                    f"its posterior has the shape {shape}, not {(count, width)}; {remedy}"
                )
            gaussian = getattr(posterior, "distribution", None)
            if not isinstance(gaussian, MultivariateNormal):
                raise WrongAnswer(f"its posterior is a {type(posterior).__name__}, not a Gaussian")
            mean = posterior.mean.double().numpy()
            covariance = gaussian.lazy_covariance_matrix.to_dense().double().numpy()
            if not (np.isfinite(mean).all() and np.isfinite(covariance).all()):
                raise WrongAnswer(
                    "its posterior is not finite; is there a NaN in its data or parameters?"
                )
        if getattr(gaussian, "_interleaved", True):
            return mean, covariance
        order = np.arange(count * width).reshape(width, count).T.ravel()
        return mean, covariance[order][:, order]


def _check_scale(mean: Floats, targets: Floats) -> None:
    """Raise `WrongAnswer` if the model's mean is far from the scale or sign of its targets.

    A model that has learned nothing misses by the targets' size, and a negated model by twice that.
    """
    for column, (predicted, measured) in enumerate(zip(mean.T, targets.T, strict=True)):
        seen = np.isfinite(measured)
        size = np.linalg.norm(measured[seen])
        if (
            np.linalg.norm((predicted - measured)[seen])
            > 1.6 * max(size, np.sqrt(seen.sum()))
            > 2.7
        ):
            raise WrongAnswer(
                f"its mean at train_X is far from column {column} of train_Y; "
                "the posterior must have train_Y's scale and sign"
            )
