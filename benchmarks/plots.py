"""Hypervolume against cost on the core set."""

import numpy as np
from matplotlib.figure import Figure

from benchmarks.quality import CORE, RIVALS, grid, label, seeded
from benchmarks.scores import curve
from benchmarks.tasks import HERE

COLOURS = dict(zip(["auto", *RIVALS, "sobol"], ["C0", "C1", "C2", "C7"], strict=True))


def plots():
    problems, budgets = CORE, np.arange(0, 40.1, 0.5)
    yield grid(problems, COLOURS, [40])
    figure = Figure(figsize=(12, 5.6), layout="constrained")
    for axes, problem in zip(figure.subplots(2, 4, sharex=True).flat, problems, strict=True):
        for method, colour in COLOURS.items():
            curves = map(curve, seeded(problem, method, 40))
            shares = [
                100 * share[np.searchsorted(spent, budgets + 1e-6) - 1] for spent, share in curves
            ]
            axes.plot(budgets, np.mean(shares, axis=0), colour, label=label(method).strip("`"))
            axes.fill_between(
                budgets,
                np.min(shares, axis=0),
                np.max(shares, axis=0),
                color=colour,
                alpha=0.12,
                lw=0,
            )
        axes.set_title(problem)
    figure.supxlabel("cost, in runs of every oracle")
    figure.supylabel("verified hypervolume, % of the best known")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=len(COLOURS))
    figure.savefig(HERE.parent / "docs/hypervolume.png", dpi=90)
    yield "![Hypervolume against cost](hypervolume.png)"
