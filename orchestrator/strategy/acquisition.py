"""The protocol of an acquisition function, and the one that wraps a user's `score`."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from orchestrator.arrays import Floats, Mask, differences
from orchestrator.strategy.goal_model import GoalModel
from orchestrator.user_code import UserFunction, WrongAnswer, blamed_on


class Acquisition(Protocol):
    """An acquisition function is an immutable score of designs, in which higher is better.

    `blur` asks for that much more deviation in each constraint. A function may ignore it.
    """

    def at(self, points: Floats, blur: float = 0) -> Floats:
        """Return the score at each of the points (n, dim)."""

    def gradients(self, points: Floats, blur: float = 0) -> tuple[Floats, Floats]:
        """Return the scores, and their gradients as (n, dim)."""


@dataclass(frozen=True)
class Samples:
    """The argument of `score`. Objectives are in the user's units, signed so less is better."""

    objectives: Floats  # The posterior samples are (draws, n, objectives).
    feasible: Mask  # A sample is feasible if it meets every constraint; (draws, n).
    front: Floats  # The front to improve on is (designs, objectives).
    reference: Floats  # The reference point is (objectives,).


@dataclass(frozen=True)
class UserAcquisition:
    """The user's `score`, divided by a `unit` that suits the search's tolerances."""

    score: UserFunction
    model: GoalModel
    front: Floats  # The front and the reference are losses on the model's scale.
    reference: Floats
    unit: float = 1.0

    def at(self, points: Floats, blur: float = 0) -> Floats:
        model = self.model
        losses, feasible = model.samples(points)
        objectives, front, reference = map(model.user_losses, (losses, self.front, self.reference))
        with blamed_on(f"the acquisition function {self.score.name}"):
            answer = self.score(Samples(objectives, feasible, front, reference))
            scores = _checked(answer, len(points)) / self.unit
        # No design is sought where an oracle is likely to fail.
        return np.clip(np.where(model.reliability.danger(points) > 0, -np.inf, scores), -1e9, 1e9)

    def gradients(self, points: Floats, blur: float = 0) -> tuple[Floats, Floats]:
        values, slopes = differences(self.at, points)
        return values[:, 0], slopes[:, 0]


def _checked(answer: Any, count: int) -> Floats:
    scores = np.asarray(answer, dtype=float)
    if scores.shape != (count,):
        wanted = f"one number for each of the {count} designs"
        raise WrongAnswer(f"it returned the shape {scores.shape}, and must return {wanted}")
    if np.isnan(scores).any():
        raise WrongAnswer("it returned NaN; give -inf for a design that is of no use")
    return scores
