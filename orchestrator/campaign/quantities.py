"""Variables, objectives and constraints."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PrivateAttr, StrictBool, StrictFloat, StrictInt, model_validator

from oracles.templates import as_text
from orchestrator.campaign import limits
from orchestrator.campaign.fields import KeyProblem, Number, Positive, Section, word_from
from orchestrator.campaign.precision import COMPUTED_DIGITS, Precision

Choice = StrictBool | StrictInt | StrictFloat | str

_TYPES = dict.fromkeys(["float", "real", "continuous"], "float") | {"int": "int", "integer": "int"}
_GOALS = {f"{g}{end}": f"{g}imize" for g in ("min", "max") for end in ("", "imize", "imise")}


class Variable(Section):
    min: Number | None = None
    max: Number | None = None
    log: bool = False
    """Search on a logarithmic scale."""
    type: Annotated[Literal["float", "int"], word_from(_TYPES)] = "float"
    choices: Annotated[list[Choice], Field(min_length=1, max_length=limits.CHOICES)] | None = None
    """Unordered categories, in place of min and max."""

    _written: Precision = PrivateAttr(default_factory=Precision)  # by its placeholders' formats

    @classmethod
    def expand(cls, data: Any) -> Any:
        if isinstance(data, list) and len(data) == 2 and not all(isinstance(v, str) for v in data):
            return {"min": data[0], "max": data[1]}
        if not isinstance(data, dict | Variable):
            raise ValueError(f"write [min, max] or {{choices: [...]}}, not {data!r:.80}")
        return data

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.choices is not None:
            if self.min is not None or self.max is not None or self.log or self.type == "int":
                raise ValueError("choices cannot be combined with min, max, log or type")
            if len({as_text(choice) for choice in self.choices}) < len(self.choices):
                raise KeyProblem(("choices",), "a choice is listed twice; keep one")
        elif self.min is None or self.max is None:
            raise ValueError("needs both min and max, or choices")
        elif not 0 < self.max - self.min < math.inf:
            raise ValueError(
                f"min ({self.min:g}) must be below max ({self.max:g}); "
                "a fixed value belongs under constants"
            )
        elif self.log and self.min <= 0:
            raise ValueError(f"a log variable needs a min above 0, not {self.min:g}")
        elif self.type == "int" and (self.min % 1 or self.max % 1):
            raise ValueError("an int variable needs whole numbers for min and max")
        return self

    @property
    def bounds(self) -> tuple[float, float]:
        assert self.min is not None and self.max is not None
        return self.min, self.max

    @property
    def is_continuous(self) -> bool:
        return not self.choices and self.type == "float"

    @property
    def precision(self) -> Precision:
        needed = Precision.for_range(*self.bounds, self.log)
        return needed.coarsened(self._written.decimals, self._written.digits)

    @property
    def limits(self) -> tuple[float, float]:
        """The bounds, unless they have more digits than reach a simulator."""
        if not self.is_continuous:
            return self.bounds
        low, high = self.bounds
        ends, needed = self._written.inside(low, high), self.precision.inside(low, high)
        short = [Precision(digits=COMPUTED_DIGITS).exact(end) == end for end in ends]
        return ends[0] if short[0] else needed[0], ends[1] if short[1] else needed[1]


class Output(Section):
    noise: StrictBool | Positive = False
    """The standard deviation of a measurement, or true when there is noise of unknown size."""


class Objective(Output):
    goal: Annotated[Literal["minimize", "maximize"], word_from(_GOALS)]
    reference: Number | None = None
    """The worst value of interest; inferred when absent."""

    @classmethod
    def expand(cls, data: Any) -> Any:
        if data is None:
            raise ValueError("say minimize or maximize")
        return {"goal": data} if isinstance(data, str) else data

    @property
    def sign(self) -> float:
        """The factor that makes this a minimisation."""
        return 1.0 if self.goal == "minimize" else -1.0


class Constraint(Output):
    min: Number | None = None
    max: Number | None = None
    equals: Number | None = None
    tolerance: Positive | None = None
    """How far from `equals` a value may be."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        bounded = self.min is not None or self.max is not None
        if bounded == (self.equals is not None):
            raise ValueError("give min, max or both; or else equals with a tolerance")
        if (self.equals is None) != (self.tolerance is None):
            raise ValueError("equals and tolerance go together: no simulator hits a value exactly")
        if self.band[0] >= self.band[1]:
            raise ValueError("min must be below max; for one value, use equals with a tolerance")
        return self

    @property
    def band(self) -> tuple[float, float]:
        if self.equals is not None and self.tolerance is not None:
            return self.equals - self.tolerance, self.equals + self.tolerance
        return (
            -math.inf if self.min is None else self.min,
            math.inf if self.max is None else self.max,
        )
