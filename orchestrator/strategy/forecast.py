"""From the model of the outputs to a Gaussian for each goal.

A goal that is simply an output keeps the model's own Gaussian. Any other is judged on fixed draws
of the joint posterior, and then gets the Gaussian that agrees with them where it matters: on an
objective's better side, and in a constraint's chance to hold.
"""

from collections.abc import Mapping

import numpy as np

from orchestrator.arrays import Floats, Mask, differences
from orchestrator.campaign.goals import Goals
from orchestrator.campaign.goals.judge import Chosen
from orchestrator.campaign.space.columns import Columns
from orchestrator.model.interface import Fitted, Posterior
from orchestrator.model.scaling import Warp, most_gaussian_warp
from orchestrator.strategy.draws import (
    DRAWS,
    EXACT,
    QUANTILES,
    gaussian_of_excess,
    gaussian_of_loss,
    normals,
)
from orchestrator.strategy.snapshot import Layout

# Ascent needs a slope, so a known limit is this soft in a search, and repair makes it exact.
SOFTNESS = 2e-3
_FAR = 1e4
_CELLS = 1_000_000  # About this many values are drawn at once.


class Forecast:
    """A forecast gives each goal a Gaussian on a latent scale.

    A plain goal, which is simply an output, has that output's scale. Any other goal has a
    normalised scale, on which a constraint is its excess and must not pass 0.
    """

    def __init__(self, layout: Layout, fitted: Fitted[Posterior]) -> None:
        self._layout, self._fitted, self._judge = layout, fitted, layout.judge
        raw, column, units = layout.goals, layout.judge.column, fitted.units
        self._plain, self._derived = column >= 0, column < 0
        self._known = layout.judge.known
        # If true, some goal is a function of outputs.
        self._is_mixed = (self._derived & ~self._known).any()
        self.needs_draws = self._is_mixed or layout.related.any()
        self._real = self.columns(None)
        self._count = count = raw.objectives
        self._known_std = np.where(np.flatnonzero(self._known) < count, EXACT, SOFTNESS)
        self.centre, self.spread = units.centre[column], units.spread[column]
        self.warps = [fitted.warps[c] if c >= 0 else Warp() for c in column]
        self._warped: list[int] = []  # These objectives are not plain, and have a warp.
        if self._derived.any():
            self._choose_scales()

    def latent_goals(self, margins: Floats | float = 0) -> Goals:
        """Return the goals on the latent scale, with each band widened by its margin."""
        raw, count = self._layout.goals, self._count

        def normal(values: Floats, goals: slice) -> Floats:
            with np.errstate(over="ignore"):
                return np.round((values - self.centre[goals]) / self.spread[goals], 9)

        reference = raw.signs * normal(raw.signs * raw.reference, slice(count))
        edges = (
            (raw.lower - margins, -np.inf),
            (raw.upper + margins, margins / self.spread[count:]),
        )
        bands = [
            np.where(self._plain[count:], normal(side, slice(count, None)), edge)
            for side, edge in edges
        ]
        lower, upper = (
            np.array(
                [warp.forward(edge) for warp, edge in zip(self.warps[count:], side, strict=True)]
            )
            for side in bands
        )
        return Goals(raw.signs, reference, lower, upper)

    def at(
        self,
        posterior: Posterior,
        points: Floats,
        values: Floats | None = None,
        focus: Chosen | None = None,
    ) -> tuple[Floats, Floats]:
        """Return the goals' means and standard deviations, as (n, goals).

        An exact measurement replaces its prediction. With a focus, only the cases in the focus are
        drawn, and the others count at their mean.
        """
        width = len(self._real) + DRAWS * self.needs_draws * self.columns(focus).sum()
        if len(points) > (most := _CELLS // width + 1):
            pieces = [slice(start, start + most) for start in range(0, len(points), most)]
            found = (
                self.at(posterior, points[p], None if values is None else values[p], focus)
                for p in pieces
            )
            means, stds = zip(*found, strict=True)
            return np.vstack(means), np.vstack(stds)
        if self.needs_draws:
            mean, deviations, std = self._drawn(posterior, points, focus)
        else:
            mean, std = posterior.predict(points)
        exact = None if values is None else self._layout.exact(values)
        if exact is not None:
            measured = self._fitted.to_latent(self._fitted.units.tame(exact))
            mean, std = (
                np.where(np.isnan(exact), mean, measured),
                np.where(np.isnan(exact), std, EXACT),
            )
        goal_mean, goal_std = mean[:, self._judge.column], std[:, self._judge.column]
        if self._is_mixed:
            given = self._layout.space.columns(points, relaxed=True)
            drawn = (
                self._judged(given, mean[:, self._real] + deviations, exact)
                if not focus
                else self._focused(given, mean, deviations, focus)
            )
            goal_mean[:, self._derived], goal_std[:, self._derived] = (
                part[:, self._derived] for part in self._summary(drawn)
            )
        elif self._known.any():
            goal_mean[:, self._known] = self._of_known(points)
            goal_std[:, self._known] = self._known_std
        return goal_mean, goal_std

    def gradients(
        self, posterior: Posterior, points: Floats
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """Return means, deviations and their gradients (n, goals, dim), if no draws are needed."""
        mean, std, of_mean, of_std = (
            array[:, self._judge.column] for array in posterior.gradients(points)
        )
        if (known := self._known).any():
            mean[:, known], of_mean[:, known] = differences(self._of_known, points)
            std[:, known], of_std[:, known] = self._known_std, 0
        return mean, std, of_mean, of_std

    def _of_known(self, points: Floats) -> Floats:
        """Return the known goals at these points, as (n, known goals)."""
        judge, given = self._judge, self._layout.space.columns(points, relaxed=True)
        raw = self._reduced(judge.by_case(given, {}, self._known), (len(points),), None)
        normal = np.clip((raw - self.centre) / self.spread, -_FAR, _FAR)
        return normal[:, self._known] - 3 * SOFTNESS * (self._known_std == SOFTNESS)

    def of_outputs(
        self,
        points: Floats,
        latent: Floats,
        exact: Floats | None = None,
        given: Columns | None = None,
    ) -> Floats:
        """Map outputs (..., n, columns) that are taken as certain to goals (..., n, goals)."""
        goals = latent[..., self._judge.column]
        if self._derived.any():
            given = given or self._layout.space.columns(points, relaxed=True)
            goals = np.where(
                self._derived, self._judged(given, latent[..., self._real], exact), goals
            )
        return goals

    def draws(self, posterior: Posterior, points: Floats) -> Floats:
        """Return fixed joint draws of the goals over all cases, as (draws, n, goals)."""
        mean, deviations, _ = self._drawn(posterior, points)
        latent = np.repeat(mean[None], DRAWS, axis=0)
        latent[..., self._real] += deviations
        return self.of_outputs(points, latent)

    def columns(self, focus: Chosen | None) -> Mask:
        """Return the mask of the real oracles' columns, in the cases of the focus."""
        columns = np.zeros(len(self._layout.noisy), dtype=bool)
        for quantity in self._layout.quantities.values():
            columns[quantity.real][(focus or {}).get(quantity.cases or "", slice(None))] = True
        return columns

    def urgency(
        self, posterior: Posterior, points: Floats, values: Floats | None = None
    ) -> dict[str, Floats]:
        """Return how near each case is to deciding each goal, as (goals, n, cases) by case set.

        Nearness is in standard deviations from the worst case, or from the limit if that is nearer.
        """
        judge, found = self._judge, dict[str, list[Floats]]()
        mean, deviations, _ = self._drawn(posterior, points)
        given = self._layout.space.columns(points, relaxed=True)
        exact = None if values is None else self._layout.exact(values)
        outputs = self._outputs(mean[:, self._real] + deviations, exact)
        which = np.array([bool(cases) for cases in judge.cases]) & ~judge.known
        for goal, drawn in judge.by_case(given, outputs, which).items():
            drawn = np.clip(judge.badness(goal, drawn) / self.spread[goal], -_FAR, _FAR)
            centre, spread = drawn.mean(axis=0), drawn.std(axis=0) + 1e-9
            if (weights := judge.weights[goal]) is not None:
                nearness = 2 * weights * spread / (weights * spread).max(axis=1, keepdims=True) - 2
            else:
                centre = np.where(judge.counted[goal], centre, -_FAR)
                worst = centre.max(axis=1, keepdims=True)
                nearness = (
                    centre - (worst if goal < self._count else np.minimum(worst + spread, 0))
                ) / spread
            found.setdefault(judge.cases[goal] or "", []).append(nearness)
        return {cases: np.array(rows) for cases, rows in found.items()}

    def focus(self, posterior: Posterior, points: Floats) -> Chosen:
        """Return the few cases that decide most often at these points, some for each goal."""
        focus = {}
        found = self.urgency(posterior, points) if any(self._judge.cases) else {}
        for cases, urgency in found.items():
            if cases in self._judge.whole_sets:
                continue
            votes = np.exp(2 * (urgency - urgency.max(axis=2, keepdims=True)))
            votes = (votes / votes.sum(axis=2, keepdims=True)).mean(axis=1)
            votes += votes == votes.max(axis=1, keepdims=True)
            focus[cases] = np.sort(
                np.argsort(-votes.max(axis=0))[: max(self._layout.tuning.focus_cases, len(votes))]
            )
        return focus

    def _drawn(
        self, posterior: Posterior, points: Floats, focus: Chosen | None = None
    ) -> tuple[Floats, Floats, Floats]:
        return posterior.draws(points, self.columns(focus), normals(len(self._layout.noisy)))

    def _outputs(
        self, latent: Floats, exact: Floats | None = None, chosen: Chosen | None = None
    ) -> dict[str, Floats]:
        """Return each output in the user's units, by name.

        `latent` has only the real oracles' columns, in the chosen cases.
        """
        outputs, units, places = {}, self._fitted.units, self.columns(chosen).cumsum() - 1
        for name, quantity in self._layout.quantities.items():
            first = quantity.real.start
            subset = (chosen or {}).get(quantity.cases or "", slice(None))
            normal = self._fitted.warps[first].inverse(latent[..., places[quantity.real][subset]])
            outputs[name] = normal * units.spread[first] + units.centre[first]
            if exact is not None:
                measured = exact[:, quantity.real][:, subset]
                outputs[name] = np.where(np.isnan(measured), outputs[name], measured)
        return outputs

    def _raw(
        self, given: Columns, latent: Floats, exact: Floats | None, chosen: Chosen | None
    ) -> Floats:
        """Return the objective value or the constraint excess of each goal that is not plain."""
        outputs = self._outputs(latent, exact, chosen)
        by_case = self._judge.by_case(given, outputs, self._derived, chosen)
        return self._reduced(by_case, latent.shape[:-1], chosen)

    def _reduced(
        self, by_case: dict[int, Floats], shape: tuple[int, ...], chosen: Chosen | None
    ) -> Floats:
        judge, raw = self._judge, np.zeros((*shape, len(self._derived)))
        for goal, values in by_case.items():
            value = judge.over_cases(goal, values, chosen)
            raw[..., goal] = value if goal < self._count else judge.badness(goal, value)
        return raw

    def _judged(
        self,
        given: Columns,
        latent: Floats,
        exact: Floats | None = None,
        chosen: Chosen | None = None,
    ) -> Floats:
        raw = self._raw(given, latent, exact, chosen)
        normal = (raw - self.centre) / self.spread
        for goal in self._warped:
            normal[..., goal] = self.warps[goal].forward(normal[..., goal])
        return np.clip(normal, -_FAR, _FAR)

    def _focused(self, given: Columns, mean: Floats, deviations: Floats, focus: Chosen) -> Floats:
        centre = mean[None, :, self.columns(focus)]
        drawn = self._judged(given, np.concatenate([centre, centre + deviations]), None, focus)
        return drawn[1:] + self._judged(given, mean[:, self._real]) - drawn[0]

    def _summary(self, drawn: Floats) -> tuple[Floats, Floats]:
        """Reduce draws (draws, n, goals) to a mean and a standard deviation."""
        count, signs = self._count, self._layout.goals.signs
        loss, loss_std = gaussian_of_loss(signs * drawn[..., :count])
        excess, excess_std = gaussian_of_excess(drawn[..., count:])
        mean, std = np.hstack([signs * loss, excess]), np.hstack([loss_std, excess_std])
        limits = self._judge.known & (np.arange(len(self._derived)) >= count)
        mean[:, limits], std[:, limits] = drawn[..., limits].min(axis=0) - 3 * SOFTNESS, SOFTNESS
        return mean, std

    def _choose_scales(self) -> None:
        """Scale the goals that are not plain by the model's values at the designs so far."""
        posterior, space = self._fitted.posterior, self._layout.space
        points = posterior.points[-100:]
        mean = posterior.mean(points)[:, self._real]
        raw = self._raw(space.columns(points, relaxed=True), mean, None, None)
        anywhere = space.columns(np.random.default_rng(0).random((64, space.dim)))
        for goal in np.flatnonzero(self._derived).tolist():
            values, is_limit = raw[:, goal], goal >= self._count
            # All designs so far may be close to a known limit.
            if is_limit and self._judge.known[goal]:
                found = self._judge.by_case(anywhere, {}, np.arange(len(self._derived)) == goal)
                values = self._judge.badness(goal, found[goal])
            values = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
            centre = np.median(values)
            spread = np.median(np.abs(values - centre)) or np.ptp(values) or abs(centre) or 1.0
            self.centre[goal], self.spread[goal] = 0 if is_limit else centre, spread
            needs = self._layout.campaign.calculator.needs[self._judge.names[goal]]
            columns = [self._layout.quantities[name].real.start for name in needs]
            if not is_limit and any(self._fitted.warps[c].width < np.inf for c in columns):
                self._choose_warp(goal, (values - centre) / spread, float(-centre / spread))

    def _choose_warp(self, goal: int, normal: Floats, zero: float) -> None:
        """Give a formula of warped outputs the warp under which its draws are most Gaussian."""
        space = self._layout.space
        points = np.random.default_rng(0).random((8, space.dim))
        mean, deviations, _ = self._drawn(self._fitted.posterior, points)
        given = space.columns(points, relaxed=True)
        drawn = self._judged(given, mean[:, self._real] + deviations)[..., goal]
        self.warps[goal] = most_gaussian_warp(np.sort(drawn, axis=0), QUANTILES, normal, zero)
        self._warped.append(goal)

    def in_user_units(
        self, points: Floats, given: Columns, single: Mapping[str, int]
    ) -> dict[str, tuple[Floats, Floats]]:
        """Return a median and a deviation for each goal, and each other output without cases.

        Two deviations reach both ends of the central 95% interval. `single` maps a set of cases to
        the one case that is to stand for it.
        """
        fitted, judge = self._fitted, self._judge
        mean, deviations, std = self._drawn(fitted.posterior, points)
        low, median, high = (
            fitted.units.restore(fitted.to_normal(mean + z * std)) for z in (-2, 0, 2)
        )
        width = np.maximum(high - median, median - low) / 2
        columns = {
            name: quantity.real.start + single.get(quantity.cases or "", 0)
            for name, quantity in self._layout.quantities.items()
            if not quantity.cases or quantity.cases in single
        }
        found = {name: (median[:, at], width[:, at]) for name, at in columns.items()}
        outputs = self._outputs(mean[:, self._real] + deviations)
        for goal, values in judge.by_case(given, outputs, self._derived).items():
            if judge.names[goal] in found:
                continue
            case = single.get(judge.cases[goal] or "")
            values = judge.over_cases(goal, values) if case is None else values[..., case]
            drawn = np.broadcast_to(values, (DRAWS, len(points)))
            with np.errstate(invalid="ignore"):
                low, middle, high = np.quantile(
                    drawn, [0.0228, 0.5, 0.9772], axis=0, method="hazen"
                )
                found[judge.names[goal]] = (
                    judge.rounded(goal, middle),
                    np.fmax(high - middle, middle - low) / 2,
                )
        return {name: found[name] for name in [*judge.names, *found]}
