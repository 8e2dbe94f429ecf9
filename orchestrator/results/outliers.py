"""Measured values that are wildly unlike what the other results predict."""

from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from orchestrator.arrays import Floats, Integers, Mask
from orchestrator.campaign.definition import Campaign
from orchestrator.campaign.goals.tasks import Task
from orchestrator.model.outliers import surprise

MIN_VALUES = 5  # A value is judged only against at least this many other values.
CHANCE = 2e-3  # A value is surprising if its probability is below this threshold.
# An outlier must also miss its prediction by this factor, or by RANGES times the range of the other
# values.
FACTOR = 3.0
RANGES = 2.0
# A value is surprising, whatever its probability, if it differs from its neighbours by this factor.
ORDER_FACTOR = 50.0
# Other outliers can mask a value, so up to MAX_MASKING of them are removed. Each must be off by
# MASKING_FACTOR, with a probability of at most MASKING_CHANCE.
MAX_MASKING, MASKING_FACTOR, MASKING_CHANCE = 3, 8.0, 0.03
NEIGHBOURS = 120  # A value is compared with at most this many of the nearest values.
MAX_EXAMINED = 40  # At most this many values of one output are examined, the most suspect first.
NEGLIGIBLE = 1e-3  # A miss below this share of the values' spread is only convergence.


@dataclass(frozen=True)
class Outlier:
    row: int
    task: Task
    output: str
    expected: float

    def message(self, value: float) -> str:
        expected = f"the other results predict about {self.expected:.3g}"
        return f"{self.output} = {value:.6g}, where {expected}"


def outliers(
    campaign: Campaign,
    points: Floats,
    values: Floats,
    rows: Sequence[int],
    only: Container[str] | None = None,
) -> list[Outlier]:
    """Return the outliers among the real oracles' values at the designs in `rows`.

    `only` restricts the search to the named outputs.
    """
    found = []
    for output, quantity in campaign.tasks.quantities.items():
        if only is not None and output not in only:
            continue
        names = list(campaign.cases[quantity.cases]) if quantity.cases else [None]
        table, noise = values[:, quantity.real], campaign.outputs[output].noise
        floor = 0.0 if isinstance(noise, bool) else 5 * noise
        for row, case, expected in _wild(points, table, np.isin(range(len(points)), rows), floor):
            found.append(Outlier(row, Task(quantity.sources[0], names[case]), output, expected))
    return found


def _wild(
    points: Floats, table: Floats, is_asked: Mask, floor: float
) -> Iterator[tuple[int, int, float]]:
    """Yield the row, the case and the predicted value of each outlier in the rows `is_asked`.

    `table` has the shape (designs, cases). A difference below `floor` counts as noise.
    """
    rows, cases = np.nonzero(np.isfinite(table))
    values, asked = table[rows, cases], np.flatnonzero(is_asked[rows]).tolist()
    if len(np.unique(rows)) <= MIN_VALUES or not len(asked):
        return
    floor = max(floor, NEGLIGIBLE * float(np.median(np.abs(values - np.median(values)))))
    others = [_nearest(points, rows, cases, index) for index in asked]
    glances = [_at_a_glance(values[i], values[near]) for i, near in zip(asked, others, strict=True)]
    for place in np.argsort(glances)[::-1][:MAX_EXAMINED]:
        index, near = asked[place], others[place]
        for _ in range(MAX_MASKING + 1 if glances[place] >= 1 else 0):
            if len(near) < MIN_VALUES or not np.ptp(values[near]):
                break
            chosen = np.append(index, near)
            judged, scale = values[chosen], np.abs(values[chosen]).max()
            with np.errstate(all="ignore"):
                found = surprise(points[rows[chosen]], cases[chosen], judged / scale)
            expected = found.expected * scale
            misses, smaller = np.abs(judged - expected), np.abs([judged, expected]).min(axis=0)
            is_far = misses[0] > min((FACTOR - 1) * smaller[0], RANGES * np.ptp(values[near]))
            is_surprising = found.chance[0] < CHANCE or _is_of_another_order(judged, expected[0])
            if is_surprising and is_far and misses[0] > floor:
                yield int(rows[index]), int(cases[index]), float(expected[0])
                break
            # Another outlier may mask this value, so judge it again without the most extreme one.
            chances = np.where(misses > (MASKING_FACTOR - 1) * smaller, found.chance, 1)[1:]
            if chances.min() > MASKING_CHANCE:
                break
            near = np.delete(near, chances.argmin())


def _is_of_another_order(values: Floats, expected: float) -> bool:
    """Return whether the first value is of another order of magnitude than its neighbours.

    The value must also differ that much from its prediction, however rough the prediction is.
    """
    value, near = values[0], np.append(values[1 : 2 * MIN_VALUES], expected)
    if not (np.sign(near) * np.sign(value) > 0).all():
        return False
    logs = np.log(np.abs(near)) - np.log(abs(value))
    return bool(np.abs(logs).min() > max(np.log(ORDER_FACTOR), 1.5 * np.ptp(logs)))


def _nearest(points: Floats, rows: Integers, cases: Integers, index: int) -> Integers:
    """Return the indices of the values nearest to value `index`, the nearest first.

    Being in another case adds a fixed distance.
    """
    distances = np.linalg.norm(points - points[rows[index]], axis=1)[rows]
    distances += 0.15 * (cases != cases[index])
    distances[index], count = np.inf, min(NEIGHBOURS, len(rows) - 1)
    nearest = np.sort(np.argpartition(distances, count)[:count])
    return nearest[np.argsort(distances[nearest], kind="stable")]


def _at_a_glance(value: float, near: Floats) -> float:
    """Return a cheap score that is 1 or more if the value is unlike its neighbours.

    Most values score less, and so need no model fit.
    """
    typical = np.median(near[:3])
    with np.errstate(all="ignore"):
        by_ratio = abs(value - typical) / np.minimum(abs(value), abs(typical))
        return float(np.nan_to_num(np.fmax(by_ratio, abs(value - typical) / np.ptp(near))))
