"""The curves that a campaign brings with it, as formulas take them."""

from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np

from orchestrator.campaign.formulas.curves import Signal
from orchestrator.campaign.schema.fields import KeyProblem
from orchestrator.campaign.schema.sections import Sections


class KnownCurve:
    """A known curve, in each of its cases.

    If the curve differs between cases, `cases` names their set, and `by_case` is keyed by the
    case's index. Otherwise `cases` is None.
    """

    def __init__(self, campaign: Sections, name: str) -> None:
        self._name, self._settings = name, campaign.curves[name]
        settings, self.cases = self._settings, None
        self.by_case: dict[int, Signal] = {}
        self.unused: list[str] = []  # The table has these cases, but the campaign does not.
        if not settings.by_case:
            self.by_case[0] = self._signal(settings.x or [], settings.y or [])
            return
        found = {
            cases: {
                index: label
                for index, (case, parameters) in enumerate(listed.items())
                for label in settings.by_case
                if label == case or (label not in listed and _is_called(label, case, parameters))
            }
            for cases, listed in campaign.cases.items()
        }
        used = {oracle.cases for oracle in campaign.oracles.values()}
        self.cases = max(found, key=lambda c: (len(found[c]), c in used), default=None)
        if not self.cases or not found[self.cases]:
            listed = ", ".join(list(settings.by_case)[:5])
            message = f"{settings.file} has the cases {listed}, but the campaign has none of them"
            raise KeyProblem(("curves", name, "file"), message)
        self.unused = [c for c in settings.by_case if c not in found[self.cases].values()]
        for index, label in found[self.cases].items():
            self.by_case[index] = self._signal(*settings.by_case[label])

    def _signal(self, xs: Sequence[float], ys: Sequence[float]) -> Signal:
        x, y, settings = np.array(xs), np.array(ys), self._settings
        name = f"{self._name} ({settings.file})" if settings.file else self._name
        if settings.continuous:
            return Signal(name, x, y, window=(x[0], x[-1]), is_measured=False)
        data = np.ones(len(x), dtype=bool)
        return Signal(name, x, y, data, is_from_file=bool(settings.file), is_measured=False)


def _is_called(label: str, case: str, parameters: Mapping[str, object]) -> bool:
    """Return whether a table's label names the case.

    A table may write 1 as 1.0, and may call the case `rate=0.1` just 0.1.
    """
    name, equals, value = case.partition("=")
    case = value if equals and list(parameters) == [name] else case
    with suppress(ValueError):
        return float(label.replace(",", ".")) == float(case)
    return label == case
