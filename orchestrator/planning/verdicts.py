"""The verdict on all designs, judged again only where results have changed."""

from dataclasses import fields
from typing import Any

import numpy as np

from orchestrator.campaign.evaluations.measurements import Measurements
from orchestrator.campaign.goals.judge import Verdict
from orchestrator.campaign.space.columns import Columns
from orchestrator.strategy.snapshot import Layout


class Verdicts:
    def __init__(self, layout: Layout, measurements: Measurements) -> None:
        self._layout, self._measurements = layout, measurements
        self._given = layout.space.columns_of([])
        self._verdict: Verdict | None = None

    @property
    def given(self) -> Columns:
        designs = self._measurements.designs
        if (known := len(next(iter(self._given.values())))) < len(designs):
            added = self._layout.space.columns_of(designs[known:])
            self._given = {name: np.vstack([self._given[name], added[name]]) for name in added}
        return self._given

    @property
    def current(self) -> Verdict:
        """The current verdict is never changed in place, as a decision may be reading it."""
        old, values, changed = self._verdict, self._measurements.values, self._measurements.changed
        rows = sorted(changed.union(range(len(old.values) if old else 0, len(values))))
        if old and not rows:
            return old
        given = {name: column[rows] for name, column in self.given.items()}
        new = self._layout.judge.verdict(given, values[rows])
        changed.clear()

        def patched(before: Any, part: Any) -> Any:
            if isinstance(part, dict):
                return {key: patched(before[key], own) for key, own in part.items()}
            whole = np.empty((len(values), *part.shape[1:]), part.dtype)
            whole[: len(before)], whole[rows] = before, part
            return whole

        names = (field.name for field in fields(Verdict))
        self._verdict = Verdict(*(patched(getattr(old or new, n), getattr(new, n)) for n in names))
        return self._verdict
