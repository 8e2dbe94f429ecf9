"""One output in all its cases and from all its sources, on one scale and with one warp."""

from dataclasses import replace

import numpy as np

from orchestrator.arrays import Floats, Mask
from orchestrator.model.block_posterior import BlockPosterior
from orchestrator.model.evidence import Evidence
from orchestrator.model.family_prior import FamilyPrior, Structure
from orchestrator.model.group import Declared, Group
from orchestrator.model.scaling import Units, Warp, likeliest_warp, noise_prior, stated_noise
from orchestrator.observations import Observations
from orchestrator.tuning import Tuning

MAX_VALUES, MAX_FIT_VALUES = 500, 200  # These bound the cubic cost of a posterior and of a fit.


class FamilyGroup(Group):
    def __init__(
        self,
        structure: Structure,
        warp: bool,
        output: Declared,
        logarithmic: Floats,
        tuning: Tuning,
    ) -> None:
        is_exact = (np.arange(structure.tasks) < len(structure.cases)) & (not output.noise)
        super().__init__(is_exact, structure.sources, tuning.family_refits, tuning)
        self._structure, self._warp, self._output = structure, warp, output
        self._prior = FamilyPrior(structure, logarithmic, tuning)
        self._columns, self._last = tuple(range(structure.tasks)), list[Floats]()

    def _kept(self, values: Floats) -> Floats:
        return telling(values, self._structure, MAX_VALUES)

    def _extent(self, latent: Floats) -> tuple[Floats, Floats]:
        return np.asarray(np.nanmin(latent)), np.asarray(np.nanmax(latent))

    def _rescale(self, points: Floats, values: Floats) -> None:
        self.units, noise = self._units_of(values), self._output.noise
        normal = self.units.tame(values)
        prior, data = self._to_fit(Observations.exact(points, normal))
        everything, fitted = normal[np.isfinite(normal)], data.values
        warp = Warp().fitted_to(everything)
        if self._warp:
            vectors = [prior.starts(noise_prior(noise, 1)[0])[0], *self._last]
            blocks = [prior.block(vector, tuple(range(fitted.shape[1]))) for vector in vectors]
            blocks += [replace(blocks[0], kernels=blocks[0].kernels.stretched(f)) for f in (0.4, 3)]
            warp = likeliest_warp(
                fitted[np.isfinite(fitted)],
                everything,
                self.units.normalise(np.append(self._output.landmarks, 0), 0),
                [BlockPosterior(block, data).whitener for block in blocks],
                stated_noise(noise, self.units.spread[0]),
                self._tuning,
            )
        self.warps = [warp] * self.width

    def _refit(self, latent: Observations, restart: bool, pinned: Mask) -> None:
        scale = self.units.spread[0] * self.warps[0].std * self.warps[0].flattest
        by_source = map(np.any, np.split(pinned, self._structure.sources))
        noise = np.array([noise_prior(self._output.noise, scale, bool(own)) for own in by_source])
        starts = self._last + (self._prior.starts(noise[0, 0]) if restart else [])
        prior, fitted = self._to_fit(latent)
        evidence = Evidence(prior, [fitted] * len(starts), noise)
        vectors, losses = evidence.maximise(starts, self._tuning.fit_iterations)
        self._last = [vectors[losses.argmin()]]
        self.blocks = [self._prior.block(self._last[0], self._columns)]

    def _to_fit(self, data: Observations) -> tuple[FamilyPrior, Observations]:
        """Return the prior of only the cases with the most informative values, and those values."""
        structure = self._structure
        kept = telling(data.values, structure, MAX_FIT_VALUES)
        is_seen = np.isfinite(kept).reshape(len(kept), structure.sources, -1).any(axis=(0, 1))
        columns = np.flatnonzero(np.tile(is_seen, structure.sources))
        fitted = data.with_values(kept).part(slice(None), columns)
        return self._prior.among(np.flatnonzero(is_seen)), fitted

    def _units_of(self, values: Floats) -> Units:
        """Put all sources on one scale, so that a stand-in starts as a copy of its oracle."""
        count, landmarks = self._structure.sources, self._output.landmarks
        sources = np.array(np.split(values, count, axis=1)).reshape(count, -1)
        seen = np.isfinite(sources).any(axis=1)
        each = Units.of(
            np.where(seen[:, None], sources, sources[seen.argmax()]).T, [landmarks] * count
        )
        reach = self._tuning.separate_scale * max(each.spread[0], 0.2 * abs(each.centre[0]))
        is_apart = (np.abs(each.centre - each.centre[0]) > reach) | (each.spread > 4 * reach)
        # Related sources have been rescaled already.
        is_apart[count - self._structure.related :] = False
        shared = Units.of(sources[~is_apart].reshape(-1, 1), [landmarks])
        pairs = zip(each.fields, shared.fields, strict=True)
        fields = (np.where(is_apart, *pair) for pair in pairs)
        return Units(*(np.repeat(field, len(self._structure.cases)) for field in fields))


def telling(values: Floats, structure: Structure, limit: int) -> Floats:
    """Keep at most `limit` values: each design's highest, lowest and some others, in turn."""
    seen = np.isfinite(values)
    if seen.sum() <= limit:
        return values
    cube = values.reshape(len(values), structure.sources, -1)
    turns = np.where(np.isfinite(cube), np.random.default_rng(0).random(cube.shape), np.nan)
    highest, lowest, others = (key.argsort(axis=2).argsort(axis=2) for key in (-cube, cube, turns))
    rank = np.minimum(np.minimum(highest, lowest + 0.5), others + 0.7).astype(float)
    rank[:, 0] -= 1  # The real oracle's values cost most, so they are preferred.
    rank = rank.reshape(values.shape) - np.linspace(0, 0.9, len(values))[:, None]
    # Each task keeps its latest value. Such values may all be of one design, so they get at most
    # half of the limit.
    is_favoured = np.random.default_rng(0).permutation(values.shape[1]) < limit // 2
    rank[(seen[::-1].cumsum(axis=0)[::-1] <= 1) & is_favoured] = -9
    order = np.argsort(np.where(seen, rank, np.inf), axis=None, kind="stable")
    kept = np.full(values.shape, np.nan)
    kept.flat[order[:limit]] = values.flat[order[:limit]]
    return kept
