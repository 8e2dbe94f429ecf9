"""Measured values that are wildly unlike what the other results predict."""

from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from orchestrator.arrays import Floats, Integers, Mask
from orchestrator.campaign.definition import Campaign
from orchestrator.campaign.goals.tasks import Task
from orchestrator.model.outliers import surprise

MIN_VALUES = 5  # others, to judge one by
CHANCE = 2e-3  # below which a value is surprising
FACTOR = 3.0  # by which it must also be off, unless it is far outside the range of all others
RANGES = 2.0
ORDER_FACTOR = 50.0  # beyond all its neighbours, at which a value needs no further test
MAX_MASKING, MASKING_FACTOR, MASKING_CHANCE = 3, 8.0, 0.03  # other values that may be wild too
NEIGHBOURS = 120  # values that it is compared with
MAX_EXAMINED = 40  # values of one output, the most suspect first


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
    """Among the real oracles' values at these designs, of all outputs or `only` of some."""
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
    """`table` is (designs, cases). A difference below `floor` is only noise."""
    rows, cases = np.nonzero(np.isfinite(table))
    values, asked = table[rows, cases], np.flatnonzero(is_asked[rows]).tolist()
    if len(np.unique(rows)) <= MIN_VALUES or not len(asked):
        return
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
            # Another wild value would hide this one, so it is judged again without the wildest.
            chances = np.where(misses > (MASKING_FACTOR - 1) * smaller, found.chance, 1)[1:]
            if chances.min() > MASKING_CHANCE:
                break
            near = np.delete(near, chances.argmin())


def _is_of_another_order(values: Floats, expected: float) -> bool:
    """The first value, against its prediction and its neighbours, however rough those are."""
    value, near = values[0], np.append(values[1 : 2 * MIN_VALUES], expected)
    if not (np.sign(near) * np.sign(value) > 0).all():
        return False
    logs = np.log(np.abs(near)) - np.log(abs(value))
    return bool(np.abs(logs).min() > max(np.log(ORDER_FACTOR), 1.5 * np.ptp(logs)))


def _nearest(points: Floats, rows: Integers, cases: Integers, index: int) -> Integers:
    """The other values, the nearest first. Another case counts as a step away."""
    distances = np.linalg.norm(points - points[rows[index]], axis=1)[rows]
    distances += 0.15 * (cases != cases[index])
    distances[index], count = np.inf, min(NEIGHBOURS, len(rows) - 1)
    nearest = np.sort(np.argpartition(distances, count)[:count])
    return nearest[np.argsort(distances[nearest], kind="stable")]


def _at_a_glance(value: float, near: Floats) -> float:
    """1 or more if it is unlike its neighbours at a glance, which spares most values the model."""
    typical = np.median(near[:3])
    with np.errstate(all="ignore"):
        by_ratio = abs(value - typical) / np.minimum(abs(value), abs(typical))
        return float(np.nan_to_num(np.fmax(by_ratio, abs(value - typical) / np.ptp(near))))
