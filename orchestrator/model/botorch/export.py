"""The fitted native GP as a differentiable BoTorch model, in the user's units."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import gpytorch
import torch
from botorch.models.model import Model
from botorch.posteriors import GPyTorchPosterior
from gpytorch.distributions import MultitaskMultivariateNormal, MultivariateNormal
from linear_operator import to_linear_operator
from torch import Tensor

from orchestrator.arrays import Floats
from orchestrator.model.botorch.kernel import BlockGP
from orchestrator.model.posterior import NativeFit
from orchestrator.model.scaling import Warp


class Axis(NamedTuple):
    """An axis maps a variable to the unit cube, linearly between its knots and beyond them."""

    knots: Floats  # The knots ascend, and are in the user's units.
    places: Floats  # (knots, coordinates)
    is_log: bool
    bounds: tuple[float, float]
    is_choice: bool = False


class CampaignModel(Model):
    """`posterior(X)` takes (..., q, variables) and gives a joint Gaussian over (q, outputs).

    Where an output is warped, the GP is Gaussian on the warped scale. The mean is then the median,
    and the covariance is carried through the warp to first order.
    """

    def __init__(
        self, fitted: NativeFit, axes: Mapping[str, Axis], columns: Mapping[str, int]
    ) -> None:
        super().__init__()
        self.variables, self.outputs = list(axes), list(columns)
        self.bounds = torch.tensor([axis.bounds for axis in axes.values()], dtype=torch.double).T
        self.gps = torch.nn.ModuleList(BlockGP(part) for part in fitted.posterior.parts)
        self._axes, self._columns = list(axes.values()), list(columns.values())
        self._units, self._warps, self._noise = fitted.units, fitted.warps, fitted.posterior.noise
        self._dim = fitted.posterior.points.shape[1]
        self.requires_grad_(False).eval()

    @property
    def num_outputs(self) -> int:
        return len(self.outputs)

    @property
    def batch_shape(self) -> Any:
        return torch.Size()

    def posterior(
        self,
        X: Tensor,
        output_indices: Sequence[int] | None = None,
        observation_noise: bool = False,
        posterior_transform: Any = None,
    ) -> GPyTorchPosterior:
        if X.ndim < 2 or X.shape[-1] != len(self.variables):
            raise ValueError(
                f"X must be (..., designs, {len(self.variables)}), with the columns "
                f"{', '.join(self.variables)}; got {tuple(X.shape)}"
            )
        if not isinstance(observation_noise, bool):
            raise ValueError("observation_noise must be True or False")
        for name, axis, x in zip(self.variables, self._axes, X.unbind(-1), strict=True):
            if axis.is_choice and ((x < -1e-3) | (x > axis.bounds[1] + 1e-3)).any():
                raise ValueError(f"{name} is the index of a choice, from 0 to {axis.bounds[1]}")
        columns = [self._columns[i] for i in output_indices or range(self.num_outputs)]
        placed = [
            _placed(axis, x) for axis, x in zip(self._axes, X.double().unbind(-1), strict=True)
        ]
        points = torch.cat(placed, -1)
        # The axes of constants that scatter come last, and have the nominal value in the middle.
        points = torch.nn.functional.pad(points, (0, self._dim - points.shape[-1]), value=0.5)
        latent, covariance = self._latent(points, columns)
        restored = []
        if observation_noise:
            noise = torch.tensor(self._noise[columns]).repeat(X.shape[-2])
            covariance = covariance + noise.diag()
        for column, values in zip(columns, latent.unbind(-1), strict=True):
            normal, derivative = _unwarped(self._warps[column], values)
            spread, centre = self._units.spread[column], self._units.centre[column]
            restored.append((normal * spread + centre, derivative * spread))
        mean, derivatives = (torch.stack(side, -1) for side in zip(*restored, strict=True))
        derivatives = derivatives.flatten(-2)
        covariance = to_linear_operator(
            derivatives[..., None] * covariance * derivatives[..., None, :]
        )
        posterior = GPyTorchPosterior(
            MultitaskMultivariateNormal(mean, covariance)
            if len(columns) > 1
            else MultivariateNormal(mean[..., 0], covariance)
        )
        return posterior_transform(posterior=posterior, X=X) if posterior_transform else posterior

    def _latent(self, points: Tensor, columns: list[int]) -> tuple[Tensor, Tensor]:
        """Return the latent mean (..., q, columns), and the covariance of its flattened cells."""
        *batch, count, _ = points.shape
        size = count * len(columns)
        mean, covariance = points.new_zeros(*batch, size), points.new_zeros(*batch, size, size)
        for gp in self.gps:
            places = [place for place, column in enumerate(columns) if column in gp.columns]
            if not places:
                continue
            tasks = points.new_tensor([gp.columns.index(columns[place]) for place in places])
            tasks = tasks.repeat(count)[:, None].expand(*batch, -1, 1)
            with (
                gpytorch.settings.debug(False),
                gpytorch.settings.fast_pred_var(),  # This setting caches the Cholesky factor.
                gpytorch.settings.max_cholesky_size(math.inf),
            ):
                found = gp(torch.cat([points.repeat_interleave(len(places), -2), tasks], -1))
                cells = (torch.arange(count)[:, None] * len(columns) + torch.tensor(places)).ravel()
                mean[..., cells] = found.mean
                covariance[..., cells[:, None], cells] = found.lazy_covariance_matrix.to_dense()
        return mean.unflatten(-1, (count, len(columns))), covariance


def _placed(axis: Axis, x: Tensor) -> Tensor:
    knots, places = torch.tensor(axis.knots), torch.tensor(axis.places)
    knots, x = (knots.log(), x.log()) if axis.is_log else (knots, x)
    left = torch.searchsorted(knots, x.detach().contiguous()).clamp(1, len(knots) - 1) - 1
    share = (x - knots[left]) / (knots[left + 1] - knots[left])
    return torch.lerp(places[left], places[left + 1], share[..., None])


def _unwarped(warp: Warp, latent: Tensor) -> tuple[Tensor, Tensor]:
    """Return `Warp.inverse` of the latent values, and its derivative."""
    curved = latent * warp.std + warp.mean
    if warp.width == math.inf:
        return curved, torch.full_like(curved, warp.std)
    inside = curved.clamp(
        *(math.asinh((x - warp.centre) / warp.width) for x in (warp.low, warp.high))
    )
    normal = inside.sinh() + (curved - inside) * inside.cosh()
    return warp.centre + warp.width * normal, warp.width * warp.std * inside.cosh()
