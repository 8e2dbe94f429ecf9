"""The outputs around one good design, in coordinates that follow the valley that it lies in."""

import numpy as np

from orchestrator.arrays import Floats, Integers
from orchestrator.model.local import LocalGP
from orchestrator.strategy.goal_model import GoalModel

MAX_NEIGHBOURS = 150  # A local GP has 1.6 times as many designs as a quadratic needs, up to this.


class Neighbourhood:
    """An output keeps the global model if it has few values here, or is learned through a curve.

    The frame is worked out afresh from the results, so a resumed run needs no memory of it.
    """

    # Each local GP is paired with the columns that it models.
    _fits: list[tuple[Integers, LocalGP]]

    def __init__(self, model: GoalModel, points: Floats, values: Floats, ranked: Integers) -> None:
        """`ranked` has the rows of the verified designs, the centre first and then by merit."""
        layout = model.layout
        self._model, self._axes, self.centre = model, layout.space.ordered, points[ranked[0]]
        others = np.setdiff1d(np.arange(layout.space.dim), self._axes)
        is_alike = (points[:, others] == self.centre[others]).all(axis=1)
        dim, is_local = len(self._axes), model.forecast.columns(None)
        for name in layout.campaign.norms:
            is_local[layout.quantities[name].real] = False
        self._points, self._values = points[is_alike], np.where(is_local, values, np.nan)[is_alike]
        self._size = min(int(0.8 * (dim + 1) * (dim + 2)), MAX_NEIGHBOURS)

        # The frame stretches halfway towards the spread of the best designs, and then by a quarter
        # of the fitted curvature. In full, each step would only confirm the frame that chose it.
        ranked = ranked[is_alike[ranked]]
        best = (points - self.centre)[ranked[: 3 * dim]][:, self._axes]
        spreads, directions = np.linalg.eigh(best.T @ best)
        # A frame has as many numbers as a quadratic has terms. With designs for under half of them,
        # its shape would be chance, and would hide a round bowl that the GP could have found.
        is_shaped = len(ranked) > max(2 * dim, min((dim + 1) * (dim + 2) / 4, MAX_NEIGHBOURS))
        stretch = np.maximum(spreads, 1e-8 * spreads.max() + 1e-300) ** -0.25
        self._frame = directions * stretch if is_shaped else np.eye(dim)
        self._fit()
        if self._fits and is_shaped:
            bends, directions = np.linalg.eigh(sum(gp.curvature for _, gp in self._fits))
            self._frame = self._frame @ directions * (bends + 1e-3 * bends.max() + 1e-3) ** 0.25
            self._fit()
        self._inverse = np.linalg.inv(self._frame)
        is_fitted = np.isin(np.arange(len(is_local)), [c for own, _ in self._fits for c in own])
        self._needs_global = bool((model.forecast.columns(None) & ~is_fitted).any())

    def distances(self) -> Floats:
        """Return the sorted distances from the centre to the designs that share its choices."""
        return np.sort(np.linalg.norm(self.sites(self._points), axis=1))

    def sites(self, points: Floats) -> Floats:
        return (points - self.centre)[:, self._axes] @ self._frame

    def points_at(self, sites: Floats) -> Floats:
        points = np.tile(self.centre, (len(sites), 1))
        points[:, self._axes] += sites @ self._inverse
        return points

    def predict(self, points: Floats) -> tuple[Floats, Floats]:
        """Return each column's mean and standard deviation, in the user's units."""
        model = self._model
        mean, std = np.zeros((2, len(points), self._values.shape[1]))
        if self._needs_global:
            mean, std = model.fitted.in_user_units(*model.posterior.predict(points))
        for columns, gp in self._fits:
            mean[:, columns], std[:, columns] = gp.predict(self.sites(points))
        return mean, std

    def expect(self, points: Floats) -> None:
        """Count on results at these designs, so that the next step is sought elsewhere."""
        self._fits = [(columns, gp.fantasised(self.sites(points))) for columns, gp in self._fits]

    def _fit(self) -> None:
        """Scale the frame to the neighbours, and fit together the columns that share designs."""
        lengths = np.linalg.norm(self.sites(self._points), axis=1)
        order = np.argsort(lengths)
        self._frame = self._frame / (np.median(lengths[order[: self._size]]) or 1)
        sites, values = self.sites(self._points[order]), self._values[order]
        patterns, kinds = np.unique(np.isfinite(values).T, axis=0, return_inverse=True)
        self._fits = []
        for kind, pattern in enumerate(patterns):
            rows, columns = np.flatnonzero(pattern)[: self._size], np.flatnonzero(kinds == kind)
            if (
                len(rows) > min(len(self._axes), 4)
                and np.abs(values[rows][:, columns]).max() < 1e100
            ):
                self._fits.append(
                    (
                        columns,
                        LocalGP(sites[rows], values[rows][:, columns]),
                    )
                )
