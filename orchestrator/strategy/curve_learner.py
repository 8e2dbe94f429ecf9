"""A curve's norm is predicted through a model of the curve, wherever that is more accurate."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from orchestrator.arrays import Floats, Integers
from orchestrator.campaign.formulas.sketches import Sketches
from orchestrator.model.curves.forms import Plain
from orchestrator.model.curves.gp import CurvePrior
from orchestrator.model.curves.norm_model import CurveData, NormModel, best_model
from orchestrator.model.curves.posterior import CurveColumn, CurvePosterior
from orchestrator.model.interface import Fitted, Posterior
from orchestrator.model.posterior import NativeFit
from orchestrator.strategy.snapshot import Layout

MAX_CURVES = 120  # The best and the latest curves are kept, since more only slow the fit.
# A curve also shows in which direction its misfit falls, which the error does not measure. So after
# every other result, a misfit keeps its curve model up to this multiple of the scalar GP's error.
MISFIT_TOLERANCE = 4.0


class CurveLearner:
    def __init__(self, layout: Layout) -> None:
        self._layout, self._norms = layout, layout.campaign.norms
        self._axes = {
            n: layout.campaign.dependence.axes_of_output(n, layout.quantities[n].sources)
            for n in self._norms
        }
        self._starts: dict[str, dict[type[Plain], Floats]] = defaultdict(dict)

    def refined(
        self, fitted: NativeFit, points: Floats, values: Floats, sketches: Sketches
    ) -> Fitted[Posterior]:
        columns = {}
        for name in self._norms:
            models = dict(self.models(name, points, values, sketches))
            start = self._layout.quantities[name].real.start
            is_misfit = name in self._layout.campaign.misfits
            has_turn = is_misfit and any(len(own.data.norms) % 2 for own in models.values())
            tolerance = MISFIT_TOLERANCE if has_turn else 1
            if models and self._error_ratio(fitted, start, models) < tolerance:
                for case, model in models.items():
                    shown_by = self._shown_by(name, case)
                    columns[start + case] = CurveColumn(model, shown_by, is_misfit)
        return (
            Fitted(fitted.units, fitted.warps, CurvePosterior(fitted, columns, self._layout.tuning))
            if columns
            else fitted
        )

    def models(
        self, name: str, points: Floats, values: Floats, sketches: Sketches
    ) -> Iterator[tuple[int, NormModel]]:
        """Yield each case and its model, with the form and hyperparameters of the fullest case."""
        layout, real = self._layout, self._layout.quantities[name].real
        cases = range(real.stop - real.start)
        tables = {c: data for c in cases if (data := self._data(name, c, points, values, sketches))}
        is_noisy = bool(layout.campaign.outputs[name].noise)
        prior = CurvePrior(layout.space.log_ratios, is_noisy, layout.tuning, self._axes[name])
        if tables:
            fullest = max(tables.values(), key=lambda data: len(data.points))
            choice = best_model(fullest, prior, self._starts[name]).choice
            yield from ((case, NormModel(data, prior, choice)) for case, data in tables.items())

    def _data(
        self, name: str, case: int, points: Floats, values: Floats, sketches: Sketches
    ) -> CurveData | None:
        quantity, tuning, norm = (
            self._layout.quantities[name],
            self._layout.tuning,
            self._norms[name],
        )
        step = quantity.real.stop - quantity.real.start
        found = [
            (row, source, value, sketch)
            for source, oracle in enumerate(quantity.sources)
            for row, sketch in sorted(sketches.get((name, oracle, case), {}).items())
            if np.isfinite(value := values[row, quantity.real.start + case + source * step])
        ]
        # Designs that share a curve give it once.
        found = list({(f[1], points[f[0], self._axes[name]].tobytes()): f for f in found}.values())
        if (
            len(found) < tuning.min_curves
            or found[0][1]
            or len({len(f[3].values) for f in found}) > 1
        ):
            return None
        if len(found) > MAX_CURVES:
            sign = -1 if norm.outer == "min" else 1
            latest = sorted(found, key=lambda entry: -entry[0])
            best = sorted(found, key=lambda entry: (entry[1], sign * entry[2]))
            turns = {e[:2]: e for pair in zip(best, latest, strict=True) for e in pair}
            found = list(turns.values())[:MAX_CURVES]
        rows, sources, norms = (np.array([entry[part] for entry in found]) for part in range(3))
        first, table = found[0][3], np.array([entry[3].values for entry in found])
        if np.abs(table).max() > 1e100:
            return None
        return CurveData(
            points[rows], sources, table, norms, first.weights, first.fixed, norm.outer, norm.power
        )

    def _error_ratio(self, fitted: NativeFit, start: int, models: dict[int, NormModel]) -> float:
        """Return the curve models' leave-one-out error as a multiple of the scalar GP's."""
        plain, targets = fitted.posterior.leave_one_out()[0], fitted.posterior.targets
        ours, theirs = [], []
        for case, model in models.items():
            column, is_real = start + case, model.data.sources == 0
            both = np.array([model.held_out_norms, model.data.norms])[:, is_real]
            latent = fitted.warps[column].forward(fitted.units.normalise(both, column))
            ours += np.abs(latent[0] - latent[1]).tolist()
            theirs += np.abs(plain - targets)[np.isfinite(plain[:, column]), column].tolist()
        return float(np.median(ours) / (np.median(theirs) + 1e-300)) if theirs else np.inf

    def _shown_by(self, name: str, case: int) -> Integers:
        campaign, quantity = self._layout.campaign, self._layout.quantities[name]
        step = quantity.real.stop - quantity.real.start
        if not campaign.calculator.reductions[name].is_joint:
            return np.arange(quantity.columns.start + case, quantity.columns.stop, step)
        uses = campaign.calculator.uses[name][1:]
        return np.flatnonzero(campaign.tasks.columns_for(uses, np.arange(step) == case))[:1]
