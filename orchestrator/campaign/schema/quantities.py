"""Variables, objectives and constraints."""

import json
import math
import re
from collections.abc import Mapping
from numbers import Real
from typing import Annotated, Any, Literal, Self

from pydantic import (
    Field,
    PrivateAttr,
    StrictBool,
    StrictFloat,
    StrictInt,
    field_validator,
    model_validator,
)
from pydantic.json_schema import SkipJsonSchema

from oracles.templates import as_text
from orchestrator.campaign.schema import limits
from orchestrator.campaign.schema.fields import (
    Count,
    KeyProblem,
    Name,
    Number,
    Positive,
    Section,
    Texts,
    one_of,
    word_from,
)
from orchestrator.campaign.schema.precision import COMPUTED_DIGITS, Precision

Choice = StrictBool | StrictInt | StrictFloat | str
Level = StrictInt | StrictFloat

_TYPES = dict.fromkeys(["float", "real", "continuous"], "float") | {"int": "int", "integer": "int"}
_GOALS = {f"{g}{end}": f"{g}imize" for g in ("min", "max") for end in ("", "imize", "imise")}


def _with_properties(choices: dict[str, Any]) -> dict[str, Any]:
    """Keys are text in a mapping, so those that read as numbers are turned back."""
    if not all(isinstance(table or {}, dict) for table in choices.values()):
        raise KeyProblem(("choices",), "give a list, or a mapping of properties for each choice")
    names = list({name: None for table in choices.values() for name in table or ()})
    for choice, table in choices.items():
        if missing := [name for name in names if (table or {}).get(name) is None]:
            raise KeyProblem(("choices", choice), f"has no {missing[0]}, as other choices do")
    plain = re.compile(r"-?(0|[1-9]\d*)(\.\d+)?")
    return {
        "choices": [json.loads(key) if plain.fullmatch(key) else key for key in choices],
        "properties": {name: [table[name] for table in choices.values()] for name in names},
    }


class Variable(Section):
    min: Number | None = None
    max: Number | None = None
    log: bool = False
    """Search on a logarithmic scale."""
    type: Annotated[Literal["float", "int"], word_from(_TYPES)] = "float"
    choices: Annotated[list[Choice], Field(min_length=1, max_length=limits.CHOICES)] | None = None
    """Unordered categories, in place of min and max. A mapping gives each its properties."""
    properties: SkipJsonSchema[dict[Name, list[Choice]]] = {}  # each one's value for each choice
    step: Positive | None = None
    """Only min, min + step and so on."""
    values: Annotated[list[Level], Field(min_length=1, max_length=limits.LEVELS)] | None = None
    """Ordered numbers, in place of min and max."""
    unit: Name | None = None
    when: str | None = None
    """A formula of other variables. Where it does not hold, this one is not active."""
    otherwise: Choice | None = None
    """Its value where it is not active; None when absent."""

    _written: Precision = PrivateAttr(default_factory=Precision)  # by its placeholders' formats

    @classmethod
    def expand(cls, data: Any) -> Any:
        if isinstance(data, list) and len(data) == 2 and not all(isinstance(v, str) for v in data):
            return {"min": data[0], "max": data[1]}
        if not isinstance(data, dict | Variable):
            raise ValueError(f"write [min, max] or {{choices: [...]}}, not {data!r:.80}")
        if isinstance(data, dict) and isinstance(data.get("choices"), dict):
            return data | _with_properties(data["choices"])
        return data

    @field_validator("values")
    @classmethod
    def _ascending(cls, values: list[Level]) -> list[Level]:
        if len(set(values)) < len(values):
            raise ValueError("a value is listed twice; keep one")
        return sorted(values if all(isinstance(v, int) for v in values) else map(float, values))

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        is_ranged = {self.min, self.max, self.step} != {None} or self.log
        if any(len(values) != len(self.choices or ()) for values in self.properties.values()):
            raise KeyProblem(("properties",), "give them under choices, in a mapping for each")
        if self.otherwise is not None and self.when is None:
            raise KeyProblem(("otherwise",), "goes with when")
        if isinstance(self.otherwise, str) and not self.choices:
            raise KeyProblem(("otherwise",), "must be a number, as the variable is")
        if self.properties and self.otherwise not in [None, *(self.choices or ())]:
            raise KeyProblem(("otherwise",), "must be one of the choices, to have their properties")
        if self.values is not None:
            if is_ranged or self.choices:
                raise ValueError("values cannot be combined with min, max, step, log or choices")
        elif self.choices is not None:
            if is_ranged or self.type == "int":
                raise ValueError("choices cannot be combined with min, max, step, log or type")
            if len({as_text(choice) for choice in self.choices}) < len(self.choices):
                raise KeyProblem(("choices",), "a choice is listed twice; keep one")
        elif self.min is None or self.max is None:
            raise ValueError("needs both min and max, or values, or choices")
        elif not 0 < self.max - self.min < math.inf:
            raise ValueError(
                f"min ({self.min:g}) must be below max ({self.max:g}); "
                "a fixed value belongs under constants"
            )
        elif self.log and self.min <= 0:
            raise ValueError(f"a log variable needs a min above 0, not {self.min:g}")
        elif self.type == "int" and (self.min % 1 or self.max % 1 or (self.step or 0) % 1):
            raise ValueError("an int variable needs whole numbers for min, max and step")
        elif self.step and not 1 - 1e-9 <= (self.max - self.min) / self.step <= 1e12:
            raise KeyProblem(("step",), "must lie between a trillionth of the range and all of it")
        return self

    @property
    def bounds(self) -> tuple[float, float]:
        if self.values:
            return self.values[0], self.values[-1]
        assert self.min is not None and self.max is not None
        return self.min, self.max

    @property
    def levels(self) -> list[Choice]:
        """Its choices or values, or else one of its kind; and last of all any `otherwise`."""
        own: list[Any] = self.choices or self.values or [1 if self.type == "int" else 0.5]
        return own if self.otherwise is None else [*own, self.otherwise]

    @property
    def may_be_none(self) -> bool:
        return self.when is not None and self.otherwise is None

    @property
    def is_continuous(self) -> bool:
        return not (self.choices or self.values or self.step) and self.type == "float"

    def fault_of(self, value: Any) -> str:
        """What the value must be, if it is not. The model can predict between levels too."""
        if self.choices:
            return "" if value in self.choices else f"one of {self.choices}"
        low, high = self.bounds
        is_inside = isinstance(value, Real) and low <= float(value) <= high
        return "" if is_inside else f"from {low:g} to {high:g}"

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


def variable_of(variables: Mapping[str, Variable]) -> dict[str, str]:
    """For each variable and each property of a choice, the variable that sets it."""
    return {key: name for name, v in variables.items() for key in [name, *v.properties]}


class Group(Section):
    of: Annotated[list[Name], Field(min_length=2)]
    """Numeric variables."""
    total: Number | None = None
    """What they add up to, exactly."""
    at_most: Annotated[Count, Field(ge=1)] | None = None
    """How many of them may differ from 0."""

    @model_validator(mode="after")
    def _says_something(self) -> Self:
        if self.total is None and self.at_most is None:
            raise ValueError("give total, at_most or both")
        if len(set(self.of)) < len(self.of):
            raise KeyProblem(("of",), "a variable is listed twice; keep one")
        return self


class Output(Section):
    noise: StrictBool | Positive = False


class Goal(Section):
    noise: StrictBool | Positive | Name = False
    """The standard deviation of a measurement; true if there is noise of unknown size; or the name
    of an output that holds each measurement's standard deviation."""
    unit: Name | None = None
    over: Annotated[Literal["worst", "mean"], one_of("worst", "mean")] = "worst"
    """How its values in several cases are judged."""
    weights: str | None = None
    """The parameter of the cases that weighs their mean."""
    cases: Annotated[Texts, Field(min_length=1)] | None = None
    """The only cases in which it counts, and so the only ones that it needs run."""

    @model_validator(mode="after")
    def _weights_need_a_mean(self) -> Self:
        if self.weights and self.over != "mean":
            raise KeyProblem(("weights",), "goes with over: mean")
        return self


class Objective(Goal):
    goal: Annotated[Literal["minimize", "maximize"], word_from(_GOALS)]
    reference: Number | None = None
    """The worst value of interest; inferred when absent."""
    resolution: Positive | None = None
    """A smaller difference does not matter. If all objectives have one, the run may end early."""

    @classmethod
    def expand(cls, data: Any) -> Any:
        if data is None:
            raise ValueError("say minimize or maximize")
        return {"goal": data} if isinstance(data, str) else data

    @property
    def sign(self) -> float:
        """The factor that makes this a minimisation."""
        return 1.0 if self.goal == "minimize" else -1.0


class Constraint(Goal):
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
