"""Follows the growing data of one family: its scale, its warp and its hyperparameters."""

from dataclasses import replace

import numpy as np

from orchestrator.arrays import Floats
from orchestrator.model.family import Family, Structure
from orchestrator.model.family_evidence import FamilyEvidence, FamilyPrior
from orchestrator.model.parts import FamilyPosterior
from orchestrator.model.scaling import Units, Warp, likeliest_warp, noise_prior, stated_noise

MAX_OBSERVATIONS, MAX_FIT_OBSERVATIONS = 500, 200
REFIT_GROWTH, RESTART_GROWTH = 1.12, 1.6
ITERATIONS = 30
SURPRISE = 3.0  # standard deviations beyond the fitted range, at which a value forces a refit
ALIEN = 5.0  # times the real spread, past which a stand-in is on a scale of its own


class FamilySurrogate:
    def __init__(
        self,
        structure: Structure,
        warp: bool,
        noise: bool | float,
        landmarks: Floats,
        logarithmic: Floats,
    ) -> None:
        self._logarithmic = logarithmic
        self.structure, self._noise, self._landmarks = structure, noise, landmarks
        self._warps = warp
        self._vector: Floats | None = None
        self._fitted_counts, self._restarted_count = np.zeros(structure.sources), 0

    def update(self, points: Floats, values: Floats) -> tuple[Units, Warp, Family, Floats]:
        """Also gives the latent targets, (designs, tasks)."""
        counts = (
            np.isfinite(values).reshape(len(values), self.structure.sources, -1).sum(axis=(0, 2))
        )
        values = telling(values, self.structure, MAX_OBSERVATIONS)
        if (counts > REFIT_GROWTH * self._fitted_counts).any() or self._is_surprised(values):
            self._refit(points, values, counts.sum() >= RESTART_GROWTH * self._restarted_count)
            self._fitted_counts = counts
        return self._units, self._warp, self._family, self._latent(values)

    def _latent(self, values: Floats) -> Floats:
        return self._warp.forward(self._units.tame(values))

    def _is_surprised(self, values: Floats) -> bool:
        latent, (low, high) = self._latent(values), self._range
        return bool(((latent < low - SURPRISE) | (latent > high + SURPRISE)).any())

    def _refit(self, points: Floats, values: Floats, restart: bool) -> None:
        self._units = self._units_of(values)
        normal = self._units.tame(values)
        fitted = telling(normal, self.structure, MAX_FIT_OBSERVATIONS)
        everything = normal[np.isfinite(normal)]
        self._warp = Warp().fitted_to(everything)
        if self._warps:
            prior = FamilyPrior(self.structure, self._logarithmic, noise_prior(self._noise, 1))
            families = [prior.family(v) for v in (prior.starts()[0], self._vector) if v is not None]
            families += [
                replace(families[0], kernels=families[0].kernels.stretched(f)) for f in (0.4, 3)
            ]
            whiteners = [FamilyPosterior(family, points, fitted).whitener for family in families]
            centres = self._units.normalise(np.append(self._landmarks, 0), 0)
            sample, noise = (
                fitted[np.isfinite(fitted)],
                stated_noise(self._noise, self._units.spread[0]),
            )
            self._warp = likeliest_warp(sample, everything, centres, whiteners, noise)
        scale = self._units.spread[0] * self._warp.std * self._warp.flattest
        prior = FamilyPrior(self.structure, self._logarithmic, noise_prior(self._noise, scale))
        evidence = FamilyEvidence(prior, points, self._warp.forward(fitted))
        starts = [] if self._vector is None else [self._vector]
        if restart:  # lest an early guess stick for good
            starts, self._restarted_count = [*starts, *prior.starts()], len(everything)
        self._vector = min((evidence.maximise(s, ITERATIONS) for s in starts), key=lambda f: f[1])[
            0
        ]
        self._family, latent = prior.family(self._vector), self._latent(values)
        self._range = np.nanmin(latent), np.nanmax(latent)

    def _units_of(self, values: Floats) -> Units:
        """All sources share one scale, so that a stand-in starts as a copy of its oracle."""
        sources = np.array(np.split(values, self.structure.sources, axis=1)).reshape(
            self.structure.sources, -1
        )
        seen = np.isfinite(sources).any(axis=1)
        own = Units.of(
            np.where(seen[:, None], sources, sources[0]).T, [self._landmarks] * len(sources)
        )
        reach = ALIEN * max(own.spread[0], 0.2 * abs(own.centre[0]))
        is_alien = (np.abs(own.centre - own.centre[0]) > reach) | (own.spread > 4 * reach)
        shared = Units.of(sources[~is_alien].reshape(-1, 1), [self._landmarks])
        fields = (np.where(is_alien, *pair) for pair in zip(own.fields, shared.fields, strict=True))
        return Units(*(np.repeat(field, len(self.structure.cases)) for field in fields))


def telling(values: Floats, structure: Structure, limit: int) -> Floats:
    """At most `limit` values: from each design its highest, its lowest and some others in turn."""
    seen = np.isfinite(values)
    if seen.sum() <= limit:
        return values
    cube = values.reshape(len(values), structure.sources, -1)
    turns = np.where(np.isfinite(cube), np.random.default_rng(0).random(cube.shape), np.nan)
    highest, lowest, others = (key.argsort(axis=2).argsort(axis=2) for key in (-cube, cube, turns))
    rank = np.minimum(np.minimum(highest, lowest + 0.5), others + 0.7).astype(float)
    rank[:, 0] -= 1  # the real oracle's values are the dearest
    rank = rank.reshape(values.shape) - np.linspace(0, 0.9, len(values))[:, None]
    # Tasks keep their latest, but in half of the places at most: these may all be of one design.
    is_favoured = np.random.default_rng(0).permutation(values.shape[1]) < limit // 2
    rank[(seen[::-1].cumsum(axis=0)[::-1] <= 1) & is_favoured] = -9
    order = np.argsort(np.where(seen, rank, np.inf), axis=None, kind="stable")
    kept = np.full(values.shape, np.nan)
    kept.flat[order[:limit]] = values.flat[order[:limit]]
    return kept
