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
    """Split a mapping of choices into a list of choices and a list for each property.

    A mapping's keys are text, so keys that read as numbers are turned back into numbers.
    """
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
    """The variable is never proposed below this value. `[20, 80]` is short for `min` and `max`."""
    max: Number | None = None
    """The variable is never proposed above this value, which must be greater than `min`."""
    log: bool = False
    """If true, the variable is searched on a logarithmic scale, and `min` must be above 0."""
    type: Annotated[Literal["float", "int"], word_from(_TYPES)] = "float"
    """A `float` variable takes real numbers, and an `int` variable takes only whole numbers."""
    choices: Annotated[list[Choice], Field(min_length=1, max_length=limits.CHOICES)] | None = None
    """The variable takes one of these unordered categories, and has no `min` or `max`. A mapping
    gives each choice properties, which formulas and templates can name."""
    # Each property has one value per choice.
    properties: SkipJsonSchema[dict[Name, list[Choice]]] = {}
    step: Positive | None = None
    """The variable takes only the values `min`, `min + step` and so on, up to `max`."""
    values: Annotated[list[Level], Field(min_length=1, max_length=limits.LEVELS)] | None = None
    """The variable takes only these ordered numbers, and has no `min` or `max`."""
    unit: Name | None = None
    """Tables and the report show this unit beside the variable. Nothing is converted."""
    when: str | None = None
    """The variable is active only where this formula of other variables holds."""
    otherwise: Choice | None = None
    """The variable has this value wherever `when` does not hold. By default, it is None there."""

    # The formats of the variable's placeholders write only these digits.
    _written: Precision = PrivateAttr(default_factory=Precision)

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
        """The levels are the choices, the values, or one example number; then any `otherwise`."""
        own: list[Any] = self.choices or self.values or [1 if self.type == "int" else 0.5]
        return own if self.otherwise is None else [*own, self.otherwise]

    @property
    def may_be_none(self) -> bool:
        return self.when is not None and self.otherwise is None

    @property
    def is_continuous(self) -> bool:
        return not (self.choices or self.values or self.step) and self.type == "float"

    def fault_of(self, value: Any) -> str:
        """Return what `value` must be if it is not allowed, or else "".

        A number between two levels is allowed, because the model can predict there too.
        """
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
        """The limits are the bounds, moved inwards if not all their digits reach a simulator."""
        if not self.is_continuous:
            return self.bounds
        low, high = self.bounds
        ends, needed = self._written.inside(low, high), self.precision.inside(low, high)
        short = [Precision(digits=COMPUTED_DIGITS).exact(end) == end for end in ends]
        return ends[0] if short[0] else needed[0], ends[1] if short[1] else needed[1]


def variable_of(variables: Mapping[str, Variable]) -> dict[str, str]:
    """Map each variable, and each property of a choice, to the variable that sets it."""
    return {key: name for name, v in variables.items() for key in [name, *v.properties]}


class Group(Section):
    of: Annotated[list[Name], Field(min_length=2)]
    """The group consists of these numeric variables, of which there must be at least two."""
    total: Number | None = None
    """The group's variables add up to exactly this total in every design."""
    at_most: Annotated[Count, Field(ge=1)] | None = None
    """At most this many of the group's variables differ from 0 in any design."""

    @model_validator(mode="after")
    def _says_something(self) -> Self:
        if self.total is None and self.at_most is None:
            raise ValueError("give total, at_most or both")
        if len(set(self.of)) < len(self.of):
            raise KeyProblem(("of",), "a variable is listed twice; keep one")
        return self


class Output(Section):
    noise: StrictBool | Positive = False
    """A number is a measurement's standard deviation, and true means noise of unknown size."""


class Goal(Section):
    noise: StrictBool | Positive | Name = False
    """Measurements of the goal are noisy. Give their standard deviation, true if its size is
    unknown, or the name of an output that holds each measurement's standard deviation."""
    unit: Name | None = None
    """Tables and the report show this unit beside the goal. Nothing is converted."""
    over: Annotated[Literal["worst", "mean"], one_of("worst", "mean")] = "worst"
    """A goal with several cases is judged by its `worst` case, or by the `mean` over its cases."""
    weights: str | None = None
    """With `over: mean`, each case is weighted by its value of this parameter."""
    cases: Annotated[Texts, Field(min_length=1)] | None = None
    """The goal counts only in these cases, so no other case is run for it. By default, all
    count."""

    @field_validator("noise", mode="before")
    @classmethod
    def _noise_is_positive(cls, given: Any) -> Any:
        if type(given) in (int, float) and not given > 0:
            raise ValueError(f"a standard deviation must be above 0, got {given}")
        return given

    @model_validator(mode="after")
    def _weights_need_a_mean(self) -> Self:
        if self.weights and self.over != "mean":
            raise KeyProblem(("weights",), "goes with over: mean")
        return self


class Objective(Goal):
    goal: Annotated[Literal["minimize", "maximize"], word_from(_GOALS)]
    """The campaign seeks to `minimize` or to `maximize` the objective. `gain: maximize` is short
    for `gain: {goal: maximize}`."""
    reference: Number | None = None
    """The search and the hypervolume ignore designs that are worse than this value. By default, it
    is inferred from the front."""
    resolution: Positive | None = None
    """A difference below this does not matter. If every objective has a resolution, the campaign
    ends once it is unlikely that any design beats the front by more than that."""

    @classmethod
    def expand(cls, data: Any) -> Any:
        if data is None:
            raise ValueError("say minimize or maximize")
        return {"goal": data} if isinstance(data, str) else data

    @property
    def sign(self) -> float:
        """Multiplying by this factor turns the objective into a minimisation."""
        return 1.0 if self.goal == "minimize" else -1.0


class Constraint(Goal):
    min: Number | None = None
    """A design is feasible only if the constrained value is at least this number."""
    max: Number | None = None
    """A design is feasible only if the constrained value is at most this number."""
    equals: Number | None = None
    """A design is feasible only if the constrained value is within `tolerance` of this number. It
    cannot be combined with `min` or `max`."""
    tolerance: Positive | None = None
    """The constrained value may differ from `equals` by up to this much, either way."""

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
